"use strict";
// Every page works without this, except that it would not follow news or a click on a figure.

// Reloads the page when its subject's stamp changes, and meanwhile moves any progress bar.
function follow(element) {
  const { pulse, stamp, everyMs = 3000 } = element.dataset;
  async function ask() {
    if (!document.hidden) {
      try {
        const reply = await fetch(pulse);
        const news = reply.redirected ? {} : reply.ok ? await reply.json() : { stamp };
        if (news.stamp !== stamp) return location.replace(shownAt());
        if ("share" in news) {
          element.querySelector("progress").value = news.share;
          element.querySelector("label").textContent = news.text;
        }
      } catch {
        // The gateway may be starting again.
      }
    }
    setTimeout(ask, everyMs);
  }
  setTimeout(ask, everyMs);
  // Not the address in the bar, which after a refusal is that of a form's action.
  const shownAt = () => pulse.replace("/pulse", "");
}
document.querySelectorAll("[data-pulse]").forEach(follow);

// A bus on a map, or a cell of a heatmap, leads to the reasons for its price.
const why = document.getElementById("why");
if (why) {
  const { bus, period } = why.elements;
  const slider = document.getElementById("period");
  slider.addEventListener("input", () => (period.value = slider.value));
  const explain = ({ points: [{ data, pointNumber }] }) => {
    if (data.type === "heatmap") [period.selectedIndex, bus.selectedIndex] = pointNumber;
    else if (data.marker?.colorscale) [period.value, bus.selectedIndex] = [slider.value, pointNumber];
    else return;
    why.submit();
  };
  // A figure takes listeners once it has been drawn, and may lose them when it is drawn again.
  new MutationObserver(() => {
    for (const plot of document.querySelectorAll(".plot")) {
      plot.removeAllListeners("plotly_click");
      plot.on("plotly_click", explain);
    }
  }).observe(document.body, { attributeFilter: ["data-drawn"] });
}

document.querySelector("[aria-invalid]")?.focus();

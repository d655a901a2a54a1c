"""The console as a browser with no script would use it."""

import html
import re
from contextlib import contextmanager
from typing import NamedTuple

from tests.support.gateway import http_client, running_gateway
from tests.support.services import Services, running_services, sqlite_in


class Visitor:
    """Signed in with a token, if it is given one."""

    def __init__(self, http, token=None):
        self.http, self.proof = http, ""
        if token:
            assert http.post("/sign-in", data={"token": token}).status_code == 303
            self.proof = re.search(r'name="proof" value="(.*?)"', self.get("/markets").text)[1]

    def get(self, path, **query):
        return self.http.get(path, params=query or None)

    def post(self, path, form=None, files=None, **query):
        data = {"proof": self.proof, **(form or {})}
        return self.http.post(path, params=query, data=data, files=files)

    def fields(self, **query):
        """What the form for a bid holds, as a browser would send it untouched."""
        found = re.findall(r'<textarea id="(.*?)".*?>(.*?)</', self.get("/bid", **query).text, re.S)
        return {name: html.unescape(text) for name, text in found}


class Console(NamedTuple):
    services: Services
    url: str

    @contextmanager
    def visitor(self, token=None):
        with http_client(self.url, verify=False) as http:  # Loading the authorities is slow.
            yield Visitor(http, token)

    def signed_in(self, role, account=None):
        return self.visitor(self.services.token_for(role, account))


@contextmanager
def running_console(folder):
    with running_services(sqlite_in(folder)) as services, running_gateway(services) as url:
        yield Console(services, url)


def words(response):
    """A page's text, on one line."""
    text = re.sub(r"<script.*?</script>|<.*?>", " ", response.text, flags=re.S)
    return " ".join(html.unescape(text).split())


def faults(response):
    """By the id of the control that each is tied to."""
    found = re.findall(r'<p class="fault" id="(.*?)-faults">(.*?)</p>', response.text, re.S)
    assert all(f'aria-describedby="{name}-faults"' in response.text for name, _ in found)
    return {name: html.unescape(text) for name, text in found}

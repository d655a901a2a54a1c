# One image for the four services, the gateway and the workers. The command chooses among them.

FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY shared/ shared/
COPY workers/ workers/
COPY services/ services/
COPY cli/ cli/
RUN python -m venv /opt/feedermarket \
    && /opt/feedermarket/bin/pip install --no-cache-dir ".[postgres]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --create-home feedermarket
COPY --from=build /opt/feedermarket /opt/feedermarket
ENV PATH="/opt/feedermarket/bin:$PATH" PYTHONUNBUFFERED=1
# By number, so that an orchestrator can tell that it is not root.
USER 10001:10001
WORKDIR /home/feedermarket
ENTRYPOINT ["feedermarket"]
CMD ["--help"]

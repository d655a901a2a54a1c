"""OpenADR 3.1, read-only. Start reading at `routes.py`."""

from feedermarket_services.gateway.openadr.routes import PREFIX, application

__all__ = ["PREFIX", "application"]

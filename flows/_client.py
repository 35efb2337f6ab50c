"""Reaches the Prefect server before a flow needs it, so that a fault there gets its own message."""

from prefect import get_client
from prefect.exceptions import PrefectHTTPStatusError

from robustpol._core import RobustpolError


def connect() -> None:
    """Connects to Prefect. With no server set, this starts the embedded one, for as long as the process lasts."""
    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except PrefectHTTPStatusError as error:
        raise RobustpolError(
            f"The Prefect server answered {error.response.status_code}. Check PREFECT_API_URL, and set "
            "PREFECT_API_AUTH_STRING if the server has a password."
        ) from None
    except RuntimeError:
        raise RobustpolError(
            "Prefect's server could not be started or reached. Check that its home folder is writable and has "
            "space, and run again with --verbose."
        ) from None

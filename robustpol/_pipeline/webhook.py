"""Tells the study's webhook of failures, rejections, warnings and alarms. A webhook that is down never fails a run."""

import os
import time

from robustpol._core import Connection
from robustpol._storage import mark_sent, unsent_notices
from robustpol._study import Study

RETRY_SECONDS = (1, 4)


def send_notices(study: Study, connection: Connection) -> str | None:
    """Sends the queued notices, and returns what went wrong. The rest then stay queued for the next run."""
    for key, run_id, event, message in unsent_notices(connection):
        if problem := post(study, run_id, event, message):
            return f"The webhook was not notified: {problem}. The next run tries again."
        mark_sent(connection, key)
    return None


def post(study: Study, run_id: str, event: str, message: str) -> str | None:
    """Posts one message. Returns what went wrong, without the URL, which is often a secret."""
    settings = study.notifications
    url = os.environ.get(settings.webhook_env) if settings.webhook_env else settings.webhook
    if not url:
        return f"{settings.webhook_env} is not set" if settings.webhook_env else None

    import httpx

    # Slack, Teams and Mattermost all show "text".
    body = {"text": f"robustpol {study.name}: {message}", "study": study.name, "event": event, "run_id": run_id or None}
    for pause in (*RETRY_SECONDS, None):
        try:
            response = httpx.post(url, json=body, timeout=10)
            if response.is_success:
                return None
            problem, is_passing = (
                f"it answered {response.status_code}",
                response.is_server_error or response.status_code == 429,
            )
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            problem, is_passing = "its address is not a URL", False
        except httpx.HTTPError:
            problem, is_passing = "it does not answer", True
        if not is_passing or pause is None:
            break
        time.sleep(pause)
    return problem

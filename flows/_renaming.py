"""Retires the deployments that bore the study's name alone, so that no flow is left on two schedules."""

from collections.abc import Iterator
from contextlib import suppress

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound


def delete_served(slug: str) -> None:
    """Deletes the deployments under their old names.

    ``serve`` writes its own anew at each start, so nothing is lost. Their past runs stay.
    """
    with get_client(sync_client=True) as client:
        for deployment in _named(client, slug, "refresh", "score"):
            if not deployment.work_pool_name:
                client.delete_deployment(deployment.id)


def pause_deployed(name: str, flow: str) -> dict[str, str]:
    """A step of prefect.yaml. A site may have edited its deployment, so this only pauses it."""
    with get_client(sync_client=True) as client:
        for deployment in _named(client, name, flow):
            client.pause_deployment(deployment.id)
            # The UI would still call a paused deployment's schedules active.
            for schedule in deployment.schedules:
                client.update_deployment_schedule(deployment.id, schedule.id, active=False)
    return {}


def _named(client: SyncPrefectClient, name: str, *flows: str) -> Iterator[DeploymentResponse]:
    for flow in flows:
        with suppress(ObjectNotFound):
            deployment = client.read_deployment_by_name(f"robustpol-{flow}/{name}")
            # The study "ward-score" once had the name that a deployment of the study "ward" has now.
            if not (name.endswith(f"-{flow}") and flow in deployment.tags):
                yield deployment

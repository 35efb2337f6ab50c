"""Serves the studies' deployments on their schedules."""

import asyncio
import signal
from collections.abc import Callable, Iterator, Sequence

from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from robustpol._study.schema import Study
from robustpol.flows._pipeline import refresh, score
from robustpol.flows._renaming import delete_served


def serve_studies(studies: Sequence[Study], on_ready: Callable[[], None]) -> None:
    """Returns after SIGTERM or Ctrl-C, with the schedules paused."""

    for study in studies:
        delete_served(study.slug)

    async def serve() -> None:
        # A study's runs take turns anyway, so more processes than studies would only wait for a lock.
        runner = Runner(name="robustpol", limit=len(studies), query_seconds=5)
        for study in studies:
            for deployment in _deployments(study):
                await runner.aadd_deployment(deployment)
        signal.signal(signal.SIGINT, runner.handle_sigterm)
        on_ready()
        await runner.start()

    asyncio.run(serve())


def _deployments(study: Study) -> Iterator[RunnerDeployment]:
    schedule = study.schedule
    for flow, cron in [(refresh, schedule.refresh), *([(score, schedule.score)] if study.cases else [])]:
        job = flow.name.removeprefix("robustpol-")
        yield RunnerDeployment.from_flow(
            flow,
            name=f"{study.slug}-{job}",
            tags=[job],
            parameters={"study_file": str(study.file)},
            schedules=[Cron(cron, timezone=schedule.timezone)] if cron else [],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

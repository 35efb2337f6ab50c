"""Serves the studies' deployments on their schedules."""

import asyncio
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from robustpol._study import Study
from robustpol.flows._pipeline import refresh, score
from robustpol.flows._renaming import delete_served


class _Runner(Runner):
    """Prefect's own handler exits from wherever a starting runner happens to be, and that can hang."""

    is_told_to_stop = False

    def handle_sigterm(self, *args: Any, **kwargs: Any) -> None:
        self.is_told_to_stop = True

    async def stop_when_told(self) -> None:
        while not (self.is_told_to_stop and self.started):
            await asyncio.sleep(0.2)
        await self.astop()


def serve_studies(studies: Sequence[Study], on_ready: Callable[[], None]) -> None:
    """Serves the studies' schedules until SIGTERM or Ctrl-C, and then pauses them."""

    for study in studies:
        delete_served(study.slug)

    async def serve() -> None:
        # A study's runs take turns anyway, so more processes than studies would only wait for a lock.
        runner = _Runner(name="robustpol", limit=len(studies), query_seconds=5)
        for study in studies:
            for deployment in _deployments(study):
                await runner.aadd_deployment(deployment)
        signal.signal(signal.SIGINT, runner.handle_sigterm)
        on_ready()
        stopping = asyncio.create_task(runner.stop_when_told())
        await runner.start()
        stopping.cancel()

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

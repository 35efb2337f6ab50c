"""Serves the studies' deployments on their schedules, and scores cases on arrival."""

import asyncio
import signal
import sys
from collections.abc import Callable, Sequence
from subprocess import PIPE
from typing import Any

from prefect import Flow
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from robustpol._study import Study
from robustpol.flows._pipeline import refresh, score
from robustpol.flows._renaming import delete_served

RESTART_SECONDS = 10


class _Runner(Runner):
    """Prefect's own handler exits from wherever a starting runner happens to be, and that can hang."""

    def __init__(self, name: str, limit: int, stop: Callable[[], None]) -> None:
        super().__init__(name=name, limit=limit, query_seconds=5)
        self._stop = stop

    def handle_sigterm(self, *args: Any, **kwargs: Any) -> None:
        self._stop()

    async def serve_until(self, stopping: asyncio.Event) -> None:
        async def stop_when_told() -> None:
            await stopping.wait()
            while not self.started:
                await asyncio.sleep(0.2)
            await self.astop()

        waiting = asyncio.create_task(stop_when_told())
        try:
            await self.start()
        finally:
            stopping.set()
            waiting.cancel()


def serve_studies(studies: Sequence[Study], on_ready: Callable[[], None]) -> None:
    """Serves until SIGTERM or Ctrl-C, and then pauses the schedules."""
    for study in studies:
        delete_served(study.slug)
    asyncio.run(_serve(studies, on_ready))


async def _serve(studies: Sequence[Study], on_ready: Callable[[], None]) -> None:
    stopping, loop = asyncio.Event(), asyncio.get_running_loop()

    def stop(*_: object) -> None:
        loop.call_soon_threadsafe(stopping.set)

    # Each flow has a runner of its own, so that scoring never queues behind a training.
    runners = [await _runner(refresh, studies, stop)]
    if with_cases := [study for study in studies if study.cases]:
        runners.append(await _runner(score, with_cases, stop))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    watched = [(study, asyncio.Event()) for study in studies if study.schedule.on_arrival]
    watchers = [asyncio.create_task(_watch(study, is_ready, stopping)) for study, is_ready in watched]
    for _, is_ready in watched:
        await is_ready.wait()
    on_ready()
    await asyncio.gather(*(runner.serve_until(stopping) for runner in runners), *watchers)


async def _runner(flow: Flow[Any, Any], studies: Sequence[Study], stop: Callable[[], None]) -> _Runner:
    job = flow.name.removeprefix("robustpol-")
    # A study's runs of one flow take turns anyway, so more processes than studies would only wait for a lock.
    runner = _Runner(flow.name, len(studies), stop)
    for study in studies:
        cron = study.schedule.refresh if flow is refresh else study.schedule.score
        # Given only a deployment, Prefect would import the flow from the current folder, which may be a clone.
        await runner.aadd_flow(
            flow,
            name=f"{study.slug}-{job}",
            tags=[job],
            parameters={"study_file": str(study.file)},
            schedules=[Cron(cron, timezone=study.schedule.timezone)] if cron else [],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    return runner


async def _watch(study: Study, is_ready: asyncio.Event, stopping: asyncio.Event) -> None:
    """Keeps a process that scores the study's cases on arrival, and starts another if it dies."""
    stopped = asyncio.create_task(stopping.wait())
    while not stopped.done():
        # -P keeps the current folder out of its imports. In a session of its own, Ctrl-C does not reach it.
        command = [sys.executable, "-P", "-m", "robustpol.flows._arrival", str(study.file)]
        process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, start_new_session=True)
        assert process.stdin
        assert process.stdout
        await process.stdout.readline()
        is_ready.set()
        ended = asyncio.create_task(process.stdout.read())
        await asyncio.wait([stopped, ended], return_when=asyncio.FIRST_COMPLETED)
        process.stdin.close()
        await process.wait()
        await asyncio.wait([stopped], timeout=RESTART_SECONDS)

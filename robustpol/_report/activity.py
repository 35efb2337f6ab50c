"""The report's account of the study at work: rows, decisions, coverage and drift."""

from dataclasses import dataclass
from functools import cached_property

from robustpol._core import Connection, one
from robustpol._policy import Wording
from robustpol._report.blocks import Picture, Table
from robustpol._report.disclosure import HIDDEN, Disclosure
from robustpol._report.voice import Voice
from robustpol._storage import Count, current_counts, with_status

ABSTENTIONS = {
    "close_call": "No recommendation: close call",
    "no_evidence": "No recommendation: too little evidence",
    "out_of_support": "No recommendation: unlike the past patients",
    "invalid_input": "No recommendation: faulty data",
    "no_option": "No recommendation: the rules leave no option",
    "excluded": "No recommendation: the study is not about them",
    "pending": "No recommendation: awaits a new answer",
}
LATEST_ROWS = 24

# With fewer, a figure would only repeat its table.
POINTS_OF_A_TREND = 4


@dataclass(frozen=True)
class Activity:
    connection: Connection
    shown: Disclosure
    voice: Voice

    @cached_property
    def words(self) -> Wording:
        return self.voice.words

    def answered_by_others(self, version: str, own: int) -> int:
        """The current cases less a model's ``own``. Counting them takes time, so it is done only if it must be."""
        if not one(self.connection, "SELECT count(*) FROM store.decision_counts WHERE model_version <> ?", [version]):
            return 0
        return sum(row.cases for row in current_counts(self.connection)) - own

    def decisions(self, counts: list[Count]) -> Table:
        shown, mix = self.shown, self._mix(counts)
        limits = {self.voice.option(row.decision): row.median_limit for row in counts if row.decision is not None}
        rows = [
            [name, shown.count(cases), share, "" if shown.is_small(cases) else self._limit(limits.get(name))]
            for (name, cases), share in zip(mix.items(), shown.shares(list(mix.values())), strict=True)
        ]
        return Table(["Recommendation", "Patients", "Share", "Median limit"], rows).informative()

    def mix(self, counts: list[Count]) -> dict[str, int]:
        return {name: self.shown.rounded(n) for name, n in self._mix(counts).items() if not self.shown.is_small(n)}

    def flow(self, use: dict[str, int]) -> Table:
        """The flow of rows, from those read to those used. ``use`` has the further steps of one model."""
        read, duplicate, quarantined, excluded, stored, waiting, complete, kept, removed = self.connection.execute(
            """
            WITH present AS (
                FROM store.deliveries
                WHERE layout_id = (SELECT layout_id FROM store.current_layouts WHERE role = 'history')
            )
            SELECT
                coalesce(sum(rows_read), 0), coalesce(sum(rows_duplicate), 0), coalesce(sum(rows_quarantined), 0),
                coalesce(sum(rows_excluded), 0), coalesce(sum(rows_accepted + rows_waiting), 0),
                (SELECT count(*) FROM store.current_records WHERE NOT has_outcome),
                (SELECT count(*) FROM store.current_records WHERE has_outcome),
                (
                    SELECT count(*) FROM store.current_records
                    WHERE delivery_id IN (SELECT delivery_id FROM store.amendments)
                        AND origin >> 32 NOT IN (SELECT delivery_id FROM present)
                ),
                (SELECT count(*) FROM amendments WHERE role = 'history')
            FROM present
            """
        ).fetchall()[0]
        steps = {
            "Rows read from the sources": read,
            "− repeats of rows already held": duplicate,
            "− set aside as faulty (quarantined)": quarantined,
            **({"− not patients whom the study is about": excluded} if excluded else {}),
            **({"+ kept from before an edit to the study": kept} if kept else {}),
            f"− replaced by a later version{', or taken out' if removed else ''}": stored + kept - waiting - complete,
            "− without an outcome, as yet or for good": waiting,
            "= records with an outcome": complete,
        }
        kept_steps = {step: n for step, n in (steps | use).items() if step[0] == "=" or self.shown.rounded(n)}
        return Table(["Step", "Rows"], [[step, self.shown.count(rows)] for step, rows in kept_steps.items()])

    def refusals(self) -> Table:
        rows = self.connection.execute(
            "SELECT role, coalesce(column_name, ''), reason, count(*) FROM quarantine WHERE is_latest GROUP BY ALL "
            "ORDER BY 1, 2, 3"
        ).fetchall()
        return Table(
            ["Source", "Column", "Why set aside", "Rows"], [[*words, self.shown.count(n)] for *words, n in rows]
        )

    def coverage(self) -> Table:
        rows = []
        for version, group, returned, seen, beyond, share, low, high, level, is_alarm in self._coverage():
            figure = self.shown.weighted_share(share, beyond, seen)
            label = "" if group is None else "a small group" if self.shown.is_small(returned) else group
            interval = "" if figure == HIDDEN else f"{low:.0%} to {high:.0%}"
            rows.append(
                [
                    version,
                    label,
                    self.shown.count(returned),
                    self.shown.count(seen),
                    figure,
                    interval,
                    "" if self.words.expected_share or not seen else f"{level:.0%}",
                    "ALARM" if is_alarm else "",
                ]
            )
        header = [
            "Model",
            "Group",
            "Outcome known",
            "Followed the advice",
            self.words.beyond,
            "95% interval",
            "Their limits allow",
            "Alarm",
        ]
        return Table(header, rows).informative()

    def coverage_picture(self) -> Picture | None:
        points = [
            (version if group is None else f"{version}\n{group}", [round(value, 2) for value in (low, share, high)])
            for version, group, _, seen, beyond, share, low, high, *_ in self._coverage()
            if self.shown.weighted_share(share, beyond, seen) != HIDDEN
        ]
        labels, intervals = [label for label, _ in points], [interval for _, interval in points]
        marks = [self.words.expected_share] * len(points)
        arguments = {"labels": labels, "intervals": intervals, "name": self.words.beyond, "marks": marks}
        return Picture("series", arguments | {"is_share": True}) if len(points) >= POINTS_OF_A_TREND else None

    def drift(self) -> Table:
        days = self.connection.execute(
            f"""
            SELECT scored_on, model_version, any_value(cases), list(feature ORDER BY feature) FILTER (is_drifting),
                any_value(scored), any_value(outside)
            FROM drift
            JOIN (
                SELECT model_version, make_timestamp(epoch_us(scored_at))::DATE AS scored_on, sum(cases) AS scored,
                    coalesce(sum(cases) FILTER (status = 'out_of_support'), 0) AS outside, min(scored_at) AS began
                FROM store.decision_counts
                GROUP BY ALL
            ) USING (model_version, scored_on)
            GROUP BY scored_on, model_version, began
            ORDER BY began DESC
            LIMIT {LATEST_ROWS}
            """
        ).fetchall()
        rows = [
            [
                str(day),
                version,
                self.shown.count(scored),
                self.shown.share(outside, scored),
                ", ".join(map(self.voice.names.label, shifted or ["no feature"])),
            ]
            for day, version, _, shifted, scored, outside in reversed(days)
        ]
        return Table(
            ["Day", "Model", "Patients", "Unlike the past patients", "Features that have shifted"], rows
        ).informative()

    def drift_picture(self) -> Picture | None:
        """Days with few cases are left out: their index is mostly chance."""
        rows = self.connection.execute(
            "SELECT scored_on || chr(10) || model_version, feature, round(stability_index, 2) FROM drift "
            "JOIN models USING (model_version) WHERE cases >= ? AND feature NOT LIKE '(all%' "
            "ORDER BY scored_on, trained_at, feature",
            [max(100, self.shown.smallest_shown)],
        ).fetchall()
        labels = list(dict.fromkeys(row[0] for row in rows))[-90:]
        index = {(label, feature): value for label, feature, value in rows}
        features = list(dict.fromkeys(feature for _, feature, _ in sorted(rows, key=lambda row: -row[2])))[:4]
        indices = {
            self.voice.names.label(feature): [index.get((label, feature)) for label in labels] for feature in features
        }
        return Picture("drift", {"labels": labels, "indices": indices}) if len(labels) >= POINTS_OF_A_TREND else None

    def _mix(self, counts: list[Count]) -> dict[str, int]:
        """The cases by recommendation. The reasons for none that are too rare to show are taken together."""
        mix = {self.voice.option(row.decision): row.cases for row in counts if row.decision is not None}
        reasons = {words: with_status(counts, status) for status, words in ABSTENTIONS.items()}
        common = {words: cases for words, cases in reasons.items() if self.shown.rounded(cases)}
        rest = sum(reasons.values()) - sum(common.values())
        # Leaving the row out would tell that there are none.
        has_rest = counts and self.shown.step
        return mix | common | ({f"No recommendation{', for other reasons' * bool(common)}": rest} if has_rest else {})

    def _limit(self, limit: float | None) -> str:
        return "" if limit is None else self.words.limit(limit)

    def _coverage(self) -> list[tuple[str, str | None, int, int, int, float, float, float, float, bool]]:
        return self.connection.execute(
            "SELECT model_version, group_value, cases_returned, outcomes_seen, outcomes_beyond, share_beyond, "
            "interval_low, interval_high, alarm_level, is_alarm FROM coverage JOIN models USING (model_version) "
            f"QUALIFY dense_rank() OVER (ORDER BY trained_at DESC) <= {LATEST_ROWS} OR is_live ORDER BY "
            "trained_at, group_value"
        ).fetchall()

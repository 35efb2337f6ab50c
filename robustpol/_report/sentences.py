"""The sentence that explains a decision, as SQL over it. The views ``advice`` and ``explanations`` run this.

No sentence is stored. The SQL uses only what DuckDB 1.2 can read back.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256

from robustpol._core import Connection, PolicySettings, literal, marked, statement
from robustpol._policy import percent
from robustpol._report.blanks import filled, limit_label
from robustpol._report.voice import Voice
from robustpol._storage import load_layout, wording
from robustpol._study import Report

_CLEAR = (
    " The advice is clear: for patients like this one, the records show that it does better than the next best option."
)
_ONLY_CLEAR = ", and this study gives advice only where it is clear. That is no advice to withhold treatment"
_NO_LIMIT_YET = "it has no limit until a model has been trained with the new rule on it"
_AWAITS_MODEL = (
    "a rule is newer than the model, and no limit backs another option until a model has been trained with that rule"
)
_BY_STATUS = {
    "excluded": "this patient is not shown to belong to the study",
    "no_option": "the hospital's rules leave no option for this patient",
    "invalid_input": "its row was refused, and the view quarantine says why",
    "out_of_support": "this patient is unlike the past ones",
}
_BY_VETO = {
    "forbidden": "'the earlier advice is taken back, since the hospital''s rule may forbid it (never where ' "
    "|| rule || '). The next successful run answers again'",
    "disputed": "'it cannot be told which delivery has this patient''s latest values, and the hospital''s rule may "
    "forbid the earlier advice (never where ' || rule || '). Mend any refused delivery and run the study, or "
    "deliver the case in a file of its own'",
    "included": "'this patient now belongs to the study. The next successful run answers'",
    "fault": "'the advice could not be checked against the hospital''s rules'",
}
_BY_SUSPENSION = {
    "person": "the advice has been suspended",
    "alarm": "the advice is suspended, since patients have lately done worse than its limits said",
    "harm": "the advice is suspended, since newer records show that it does harm",
    "bias": "the advice is suspended, since newer records show that it rests on a biased comparison",
    "pilot": "the advice is suspended, since its pilot shows harm",
}
_WITHHELD = {
    "decided": "the decision has been taken, and this case has come back as a record",
    "pending": "newer values may have been delivered for this patient, and could not yet be taken into account. If a "
    "successful run does not end that, deliver the case again",
    "expired": "the advice has lapsed, since the patient's values are too old. Deliver the case again",
    "verdict": "the verdict on the model is “Do not use”",
    "shadow": "the advice is being tried silently, and is not shown for this case",
    "control": "this case is a control in a pilot, so its advice is not shown",
}
_DECIDE_AS_USUAL = ". That is no advice to withhold treatment."


@dataclass(frozen=True)
class Speech:
    """How the models that share their settings and options are put into words."""

    voice: Voice
    options: Sequence[str]

    @property
    def sentence(self) -> str:
        opening = f"CASE WHEN decision IS NULL THEN 'No recommendation: ' || {self.reason} ELSE {self._advice} END"
        answer = f"concat({opening}, '.', {self._evidence}, ' Caution: ' || cautions, {self._rules})"
        withheld = f"'No advice: ' || {self._why_withheld} || {literal(_DECIDE_AS_USUAL)}"
        # Even the reason for no recommendation can name the options that look best.
        is_told = "withheld_because IS NULL OR (decision IS NULL AND hidden_by IS NULL)"
        return _choose(is_told, answer, withheld)

    @property
    def _why_withheld(self) -> str:
        """Why a recommendation may not be acted on. It does not tell what the recommendation is."""
        suspended = _lookup("suspended_for", {cause: literal(why) for cause, why in _BY_SUSPENSION.items()})
        return _lookup(
            "(CASE WHEN decision IS NULL THEN hidden_by ELSE withheld_because END)",
            {key: literal(why) for key, why in _WITHHELD.items()} | {"suspended": suspended},
        )

    @property
    def reason(self) -> str:
        """Why a case has no recommendation."""
        worst = ", or show nothing better than the worst possible outcome" if self.voice.settings.outcome_range else ""
        stopped = " OR ".join(
            f"({_has('newly_ruled_options', k)} AND forbidden_by[{k + 1}] IS NOT NULL)" for k in self._numbers
        )
        stored = "reason"
        for column in self.voice.columns:
            if (label := self.voice.names.label(column)) != column:
                stored = f"replace({stored}, {literal(marked(column))}, {literal(label)})"
        withheld = _choose(
            "bit_count(close_options) > 1",
            f"'this is a close call between ' || {self._joined('and', 'true')} || "
            + literal(f". For patients like this one, the records do not show which does best{self.voice.by_enough}"),
            f"'this is a close call. Only ' || {self._joined('and', 'true')} || {self._if_ruled(' is allowed and')} || "
            "' has enough records of patients like this one, so it could not be compared with another option'",
        )
        return (
            f"CASE WHEN status = 'pending' THEN {_lookup('veto', _BY_VETO)} "
            f"WHEN status = 'no_evidence' AND ({stopped}) THEN {literal(_AWAITS_MODEL)} "
            f"WHEN reason IS NOT NULL THEN translate({stored}, chr(2) || chr(3), '') "
            f"WHEN status = 'close_call' THEN {withheld} || {literal(_ONLY_CLEAR)} "
            + "".join(f"WHEN status = '{status}' THEN {literal(why)} " for status, why in _BY_STATUS.items())
            + f"ELSE {literal(f'the records of patients like this one are too few to set a limit{worst}')} END"
        )

    @property
    def _numbers(self) -> range:
        return range(len(self.options))

    @property
    def _advised(self) -> str:
        return f"CASE decision {' '.join(f'WHEN {literal(o)} THEN {self._name(o)}' for o in self.options)} END"

    @property
    def _advice(self) -> str:
        is_newly_ruled = " OR ".join(
            f"({_has('newly_ruled_options', k)} AND decision = {literal(o)})" for k, o in enumerate(self.options)
        )
        claims = {is_newly_ruled: _NO_LIMIT_YET} | self.voice.words.claims()
        cases = " ".join(f"WHEN {test} THEN {filled(text, self.voice.settings)}" for test, text in claims.items())
        return f"'Recommended: ' || {self._advised} || '; ' || CASE {cases} END"

    @property
    def _evidence(self) -> str:
        close_call = _choose(
            "bit_count(close_options) > 1",
            f"{self._advised} || ' looks best, but for patients like this one the records do not show that it does "
            f"better than ' || {self._joined('or', 'decision <> {}')} || "
            + literal(f"{self.voice.by_enough}. Side effects, cost and the patient's wishes may well decide."),
            f"'no other option' || {self._if_ruled(' that is allowed')} || ' has enough records of patients like this "
            f"one, so ' || {self._advised} || ' could not be compared with any.'",
        )
        if (usual := self.voice.settings.usual) is not None:
            stays = (
                f"{self.voice.option(usual)} is the usual care, and stays so, since for patients like this one no "
                f"other option that can be advised is shown to do better{self.voice.by_enough}."
            )
            close_call = _choose(f"decision = {literal(usual)}", literal(stays), close_call)
        close_call = f"' This is a close call: ' || {close_call}"
        return f"CASE evidence WHEN 'clear' THEN '{_CLEAR}' WHEN 'close_call' THEN {close_call} END"

    @property
    def _rules(self) -> str:
        """SQL for the sentences on rules and caps. Each is NULL where its rule has no bearing."""
        parts, cause = [], "a bound or a missing value" if self.voice.layout.reading.censored else "a missing value"
        for k, option in enumerate(self.options):
            how = _choose(
                _has("undecided_options", k),
                f"', since {cause} leaves it open whether '",
                literal(" by the hospital's rule: never where "),
            )
            parts.append(f"' ' || {self._name(option)} || ' is ruled out' || {how} || forbidden_by[{k + 1}] || '.'")
        for option, cap in self.voice.settings.max_share.items():
            text = (
                f" Without its cap of {percent(cap)}, {self.voice.option(option)} would be advised. Its places go to "
                "patients who gain at least as much by it."
            )
            parts.append(f"CASE WHEN priced_out = {literal(option)} THEN {literal(text)} END")
        return ", ".join(parts)

    def _if_ruled(self, words: str) -> str:
        rules = ", ".join(f"forbidden_by[{k + 1}]" for k in self._numbers)
        return _choose(f"concat({rules}) <> ''", literal(words), "''")

    def _name(self, option: str) -> str:
        return literal(self.voice.option(option))

    def _joined(self, word: str, test: str) -> str:
        """The options in a close call that pass the test, as in "a, b or c"."""
        names = ", ".join(
            f"CASE WHEN {_has('close_options', k)} AND {test.format(literal(option))} THEN {self._name(option)} END"
            for k, option in enumerate(self.options)
        )
        last = rf"regexp_replace(concat_ws(chr(31), {names}), '\x1f([^\x1f]*)$', ' {word} \1')"
        return f"replace({last}, chr(31), ', ')"


def create_advice_views(connection: Connection, names: Report) -> None:
    """Creates ``advice`` and ``explanations``. A new model with the old settings leaves them as they are."""
    speeches: dict[str, dict[str, list[str]]] = {"sentence": defaultdict(list), "label": defaultdict(list)}
    query = "SELECT DISTINCT speech, settings::VARCHAR, layout_id, options FROM store.model_speeches ORDER BY 1"
    for key, settings, layout_id, options in connection.execute(query).fetchall():
        voice = Voice(PolicySettings.model_validate_json(settings), load_layout(connection, layout_id), names)
        speeches["sentence"][Speech(voice, options).sentence].append(literal(key))
        if order := voice.settings.outcome_order:
            speeches["label"][limit_label(order)].append(literal(key))
    views = statement("statements/advice_views").format(**{name: _by_speech(own) for name, own in speeches.items()})
    if (digest := sha256(views.encode()).hexdigest()) != wording(connection):
        connection.execute(f"{views} COMMENT ON VIEW explanations IS '{digest}'")


def _by_speech(keys_by_sql: dict[str, list[str]]) -> str:
    cases = " ".join(f"WHEN speech IN ({', '.join(keys)}) THEN {sql}" for sql, keys in keys_by_sql.items())
    return f"CASE {cases} END" if cases else "NULL::VARCHAR"


def _has(bits: str, option: int) -> str:
    return f"({bits} & {1 << option}) > 0"


def _lookup(column: str, sql_by_value: dict[str, str]) -> str:
    return f"CASE {column} {' '.join(f'WHEN {literal(value)} THEN {sql}' for value, sql in sql_by_value.items())} END"


def _choose(test: str, yes: str, no: str) -> str:
    return f"(CASE WHEN {test} THEN {yes} ELSE {no} END)"

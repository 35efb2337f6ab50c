-- The published views, which docs/sql.md describes, and the views in store that they and the pipeline share.
-- They hold no data, and the writer creates them anew when it opens. The view of records has a column for
-- each feature, so it is completed from statements/records_view.sql.
-- Use only what DuckDB 1.2 can read back: no if(), for one.

CREATE OR REPLACE VIEW store.current_layouts AS
SELECT role, max(layout_id) AS layout_id
FROM store.layouts
GROUP BY role;

-- Deliveries and amendments share one sequence of ids.
CREATE OR REPLACE VIEW store.last_delivery AS
SELECT coalesce(max(delivery_id), 0) AS delivery_id
FROM (SELECT delivery_id FROM store.deliveries UNION ALL SELECT delivery_id FROM store.amendments);

CREATE OR REPLACE VIEW store.record_entries AS
SELECT
    *,
    record_id AS id,
    coalesce(origin, (delivery_id::BIGINT << 32) + row_number) AS row_key,
    outcome IS NOT NULL OR is_worst IS TRUE AS has_outcome
FROM store.records;

CREATE OR REPLACE VIEW store.case_entries AS
SELECT *, case_id AS id, coalesce(origin, (delivery_id::BIGINT << 32) + row_number) AS row_key
FROM store.cases;

-- A record whose version in force has no reading under the present layout is outside the history.
CREATE OR REPLACE VIEW store.current_records AS
WITH in_force AS (
    SELECT record_id, max(delivery_id) AS delivery_id
    FROM store.records
    WHERE kind IS NULL OR kind = 'withdrawn'
    GROUP BY record_id
)
SELECT * EXCLUDE (id, row_key)
FROM store.record_entries
SEMI JOIN in_force USING (record_id, delivery_id)
WHERE kind IS NULL AND is_included IS NOT FALSE
    AND layout_id = (SELECT layout_id FROM store.current_layouts WHERE role = 'history');

-- When each scored case came back as a record. A retracted delivery never came.
CREATE OR REPLACE VIEW store.returns AS
SELECT
    record_id AS case_id,
    coalesce(min(started_at) FILTER (is_retracted IS NOT TRUE), max(started_at)) AS first_seen_at,
    arg_min(delivery_id, (is_retracted IS TRUE, delivery_id)) FILTER (has_outcome) AS outcome_delivery_id
FROM store.record_entries
JOIN store.deliveries USING (delivery_id)
JOIN store.runs USING (run_id)
WHERE record_id IN (SELECT case_id FROM store.decisions) AND kind IS DISTINCT FROM 'refused'
GROUP BY record_id;

CREATE OR REPLACE VIEW store.retracted_decisions AS
SELECT case_id, scoring_id
FROM store.withdrawn_decisions
WHERE amendment_id IN (SELECT delivery_id FROM store.amendments WHERE action = 'retraction');

CREATE OR REPLACE VIEW store.graded_decisions AS
SELECT
    *,
    CASE
        WHEN status = 'recommended' AND close_options = 0 THEN 'clear'
        WHEN status = 'recommended' AND close_options > 0 THEN 'close_call'
    END AS evidence
FROM store.decisions;

CREATE OR REPLACE VIEW store.standing_suspensions AS
SELECT *
FROM store.suspensions
QUALIFY event_id = max(event_id) OVER (PARTITION BY cause, model_version) AND event = 'suspension';

-- If the review itself has failed, no decision stands.
CREATE OR REPLACE VIEW store.reviewed_decisions AS
WITH joined AS (
    SELECT
        made.*,
        coalesce(veto, (SELECT max(cause) FROM store.standing_suspensions WHERE cause = 'fault')) AS veto,
        rule, is_stale, is_decided, valid_until, is_expired
    FROM store.graded_decisions AS made
    ANTI JOIN store.withdrawn_decisions USING (case_id, scoring_id)
    LEFT JOIN store.case_reviews USING (case_id)
)
SELECT
    case_id, delivery_id, scoring_id, model_version, run_id, scored_at, propensities,
    CASE WHEN veto IS NULL THEN status WHEN veto = 'excluded' THEN 'excluded' ELSE 'pending' END AS status,
    CASE WHEN veto IS NULL THEN decision END AS decision,
    CASE WHEN veto IS NULL THEN outcome_limit END AS outcome_limit,
    CASE WHEN veto IS NULL THEN option_limits END AS option_limits,
    CASE WHEN veto IS NULL THEN risk END AS risk,
    CASE WHEN veto IS NULL THEN option_risks END AS option_risks,
    CASE WHEN veto IS NULL THEN competing_risks END AS competing_risks,
    CASE WHEN veto IS NULL THEN evidence END AS evidence,
    CASE WHEN veto IS NULL THEN close_options END AS close_options,
    CASE WHEN veto IS NULL THEN priced_out END AS priced_out,
    CASE WHEN veto IS NULL THEN forbidden_by END AS forbidden_by,
    CASE WHEN veto IS NULL THEN reason END AS reason,
    undecided_options, newly_ruled_options, veto, rule, is_stale, is_decided, valid_until, is_expired
FROM joined;

CREATE OR REPLACE VIEW store.current_decisions AS
SELECT *
FROM store.reviewed_decisions
QUALIFY scoring_id = max(scoring_id) OVER (PARTITION BY case_id);

-- A model that has not been judged is not to be used. A person's suspension comes before the others.
CREATE OR REPLACE VIEW store.model_standings AS
SELECT
    judged.model_version,
    coalesce(max(verdict), 'do not use') AS verdict,
    arg_min(cause, CASE WHEN cause = 'person' THEN 0 ELSE event_id END) AS suspended_for
FROM (SELECT model_version, verdict FROM store.models LEFT JOIN store.verdicts USING (model_version)) AS judged
LEFT JOIN store.standing_suspensions AS suspended
    ON coalesce(suspended.model_version, judged.model_version) = judged.model_version
GROUP BY judged.model_version;

CREATE OR REPLACE VIEW store.current_stage AS
SELECT coalesce(arg_max(stage, stage_id), 'live') AS stage
FROM store.stages;

-- Every published answer comes from here. hidden_by says why the stage keeps a case's advice from everyone, if it does.
CREATE OR REPLACE VIEW store.answers AS
SELECT
    * EXCLUDE (stage, is_shown),
    CASE
        WHEN stage = 'pilot' AND NOT is_shown THEN 'control'
        WHEN stage = 'shadow' OR (stage = 'pilot' AND is_shown IS NULL) THEN 'shadow'
    END AS hidden_by,
    CASE
        WHEN status <> 'recommended' THEN status
        WHEN is_decided THEN 'decided'
        WHEN is_stale THEN 'pending'
        WHEN is_expired OR valid_until <= now() THEN 'expired'
        WHEN suspended_for IS NOT NULL THEN 'suspended'
        WHEN verdict = 'do not use' THEN 'verdict'
        ELSE hidden_by
    END AS withheld_because
FROM store.current_decisions
JOIN store.model_standings USING (model_version)
LEFT JOIN (SELECT case_id, is_shown FROM store.lots) AS drawn USING (case_id)
CROSS JOIN store.current_stage;

CREATE OR REPLACE VIEW store.live_model AS
SELECT model_version
FROM store.model_events
WHERE event IN ('promotion', 'rollback')
ORDER BY event_id DESC
LIMIT 1;

CREATE OR REPLACE VIEW store.staged_models AS
SELECT
    *,
    CASE
        WHEN model_version = (SELECT model_version FROM store.live_model) THEN 'live'
        WHEN was_live THEN 'retired'
        WHEN NOT was_live THEN 'rejected'
        ELSE 'awaiting approval'
    END AS stage,
    coalesce(json_extract(checks, '$.learner')::INTEGER, 1) AS learner
FROM store.models
LEFT JOIN (
    SELECT model_version, bool_or(event <> 'rejection') AS was_live FROM store.model_events GROUP BY model_version
) USING (model_version);

CREATE OR REPLACE VIEW models AS
SELECT
    model_version,
    json_extract_string(settings, '$.method') AS method,
    stage = 'live' AS is_live,
    trained_at,
    stage,
    run_id,
    json_extract(settings, '$.alpha')::DOUBLE AS alpha,
    json_extract(settings, '$.gamma')::DOUBLE AS gamma,
    json_extract_string(settings, '$.group') AS group_column,
    CASE WHEN json_extract(settings, '$.lower_is_better')::BOOLEAN THEN 'upper' ELSE 'lower' END AS limit_side,
    json_extract(checks, '$.records')::BIGINT AS records,
    json_extract_string(checks, '$.weight_model') AS weight_model,
    json_extract(checks, '$.decision_log_loss')::DOUBLE AS decision_log_loss,
    json_extract(checks, '$.baseline_log_loss')::DOUBLE AS baseline_log_loss,
    json_extract(checks, '$.onnx_difference')::DOUBLE AS onnx_difference,
    json_extract(diagnostics, '$.answered_share')::DOUBLE AS answered_share,
    json_extract(diagnostics, '$.effective_records')::DOUBLE AS effective_records,
    json_extract(checks, '$.warnings')::VARCHAR[] AS warnings,
    data_fingerprint,
    coalesce(json_extract(settings, '$.only_clear')::BOOLEAN, false) AS only_clear,
    learner,
    trained_because,
    coalesce(json_extract_string(settings, '$.outcome_kind'), 'number') AS outcome_kind,
    json_extract(settings, '$.horizon')::DOUBLE AS horizon,
    json_extract(settings, '$.confidence')::DOUBLE AS confidence,
    json_extract_string(checks, '$.window.since')::DATE AS window_since,
    json_extract_string(checks, '$.window.newest')::DATE AS window_until,
    json_extract(checks, '$.window.records')::BIGINT AS window_records,
    json_extract_string(checks, '$.window.chosen_by') AS window_chosen_by,
    json_extract(checks, '$.lost')::BIGINT AS records_lost,
    json_extract(diagnostics, '$.equipoise_share')::DOUBLE AS equipoise_share,
    json_extract(evaluation, '$.power.smallest_gain')::DOUBLE AS smallest_detectable_gain,
    json_extract(evaluation, '$.power.more_records')::BIGINT AS more_records_needed,
    json_extract(evaluation, '$.robustness.gamma_unclear')::DOUBLE AS gamma_gain_unclear,
    json_extract(evaluation, '$.robustness.gamma_gone')::DOUBLE AS gamma_gain_gone,
    json_extract_string(diagnostics, '$.strongest_feature.feature') AS strongest_feature,
    json_extract(diagnostics, '$.strongest_feature.gamma')::DOUBLE AS strongest_feature_gamma,
    CASE WHEN method = 'on-policy' THEN coalesce(json_extract_string(checks, '$.calibration'), 'split') END AS calibration,
    json_extract(checks, '$.sites')::BIGINT AS sites,
    json_extract(settings, '$.grace_days')::DOUBLE AS grace_days,
    json_extract_string(settings, '$.usual') AS usual,
    json_extract(settings, '$.min_gain')::DOUBLE AS min_gain,
    json_extract_string(evaluation, '$.tailoring.option') AS best_single_option,
    json_extract(evaluation, '$.tailoring.p_value')::DOUBLE AS tailoring_p_value
FROM store.staged_models;

CREATE OR REPLACE VIEW model_options AS
WITH entries AS (
    SELECT
        model_version,
        unnest(json_extract(checks, '$.options[*]')) AS entry,
        generate_subscripts(json_extract(checks, '$.options[*]'), 1) AS option_number
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.option') AS option,
    option_number,
    json_extract(entry, '$.records')::BIGINT AS records,
    json_extract(entry, '$.effective_records')::DOUBLE AS effective_records,
    json_extract_string(entry, '$.excluded_because') AS excluded_because
FROM entries;

-- Models with the same speech are explained in the same words. The views of advice and explanations are made from
-- statements/advice_views.sql, since their sentences hold the study's labels.
CREATE OR REPLACE VIEW store.model_speeches AS
SELECT model_version, settings, layout_id, options, md5(concat(settings, layout_id, to_json(options))) AS speech
FROM (SELECT *, json_extract_string(checks, '$.options[*].option') AS options FROM store.models);

-- What the live model has found about an option also holds for the cases that older models advised it.
CREATE OR REPLACE VIEW store.option_cautions AS
WITH found AS (
    SELECT model_version AS finder, option AS decision, string_agg(reason, ' ' ORDER BY position) AS cautions
    FROM store.verdicts
    WHERE option IS NOT NULL
    GROUP BY model_version, option
)
SELECT model_version, decision, arg_max(cautions, (finder <> model_version)::INTEGER) AS cautions
FROM store.models
CROSS JOIN found
WHERE finder = model_version OR finder IN (SELECT live.model_version FROM store.live_model AS live)
GROUP BY model_version, decision;

CREATE OR REPLACE VIEW model_regions AS
WITH entries AS (
    SELECT model_version, unnest(json_extract(checks, '$.regions[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.group') AS group_value,
    json_extract_string(entry, '$.recommendation') AS recommendation,
    json_extract_string(entry, '$.option') AS option,
    json_extract(entry, '$.records')::BIGINT AS records,
    json_extract(entry, '$.effective_records')::DOUBLE AS effective_records
FROM entries;

CREATE OR REPLACE VIEW model_candidates AS
WITH entries AS (
    SELECT model_version, unnest(json_extract(checks, '$.candidates[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.purpose') AS purpose,
    json_extract_string(entry, '$.option') AS option,
    json_extract_string(entry, '$.candidate') AS candidate,
    json_extract_string(entry, '$.settings') AS settings,
    json_extract(entry, '$.feature_log_likelihood')::DOUBLE AS feature_log_likelihood,
    json_extract(entry, '$.decision_log_loss')::DOUBLE AS decision_log_loss,
    json_extract(entry, '$.pinball_loss')::DOUBLE AS pinball_loss,
    json_extract(entry, '$.is_chosen')::BOOLEAN AS is_chosen,
    json_extract(entry, '$.log_loss')::DOUBLE AS log_loss
FROM entries;

CREATE OR REPLACE VIEW model_events AS
SELECT model_version, event, actor, reason, occurred_at
FROM store.model_events;

CREATE OR REPLACE VIEW model_gates AS
WITH entries AS (
    SELECT model_version, unnest(json_extract(gates, '$[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.gate') AS gate,
    json_extract(entry, '$.value')::DOUBLE AS value,
    json_extract(entry, '$.threshold')::DOUBLE AS threshold,
    json_extract(entry, '$.is_passed')::BOOLEAN AS is_passed,
    nullif(json_extract_string(entry, '$.finding'), '') AS finding,
    CASE WHEN NOT json_extract(entry, '$.is_passed')::BOOLEAN THEN json_extract_string(entry, '$.remedy') END AS remedy
FROM entries;

CREATE OR REPLACE VIEW live_periods AS
SELECT model_version, occurred_at AS live_from, lead(occurred_at) OVER (ORDER BY event_id) AS live_until
FROM store.model_events
WHERE event IN ('promotion', 'rollback');

CREATE OR REPLACE VIEW evaluation AS
WITH entries AS (
    SELECT
        model_version,
        json_extract(evaluation, '$.records')::BIGINT AS records,
        unnest(json_extract(evaluation, '$.policies[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.policy') AS policy,
    json_extract_string(entry, '$.option') AS option,
    records,
    json_extract(entry, '$.applied')::BIGINT / records AS share_applied,
    json_extract(entry, '$.tail')::DOUBLE AS tail,
    json_extract(entry, '$.tail_difference.estimate')::DOUBLE AS tail_difference,
    json_extract(entry, '$.tail_difference.low')::DOUBLE AS tail_difference_low,
    json_extract(entry, '$.tail_difference.high')::DOUBLE AS tail_difference_high,
    json_extract(entry, '$.mean')::DOUBLE AS mean,
    json_extract(entry, '$.mean_difference.estimate')::DOUBLE AS mean_difference,
    json_extract(entry, '$.mean_difference.low')::DOUBLE AS mean_difference_low,
    json_extract(entry, '$.mean_difference.high')::DOUBLE AS mean_difference_high,
    json_extract_string(entry, '$.verdict') AS verdict
FROM entries;

CREATE OR REPLACE VIEW comparisons AS
WITH entries AS (
    SELECT model_version, unnest(json_extract(checks, '$.comparisons[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.option') AS option,
    json_extract_string(entry, '$.versus') AS versus,
    json_extract(entry, '$.records')::BIGINT AS records,
    json_extract(entry, '$.difference.estimate')::DOUBLE AS difference,
    json_extract(entry, '$.difference.low')::DOUBLE AS difference_low,
    json_extract(entry, '$.difference.high')::DOUBLE AS difference_high
FROM entries;

-- The returned patients of all models are taken together, and so have no version.
CREATE OR REPLACE VIEW risk_calibration AS
WITH accuracies AS (
    SELECT model_version, 'past' AS patients, json_extract(evaluation, '$.risks') AS accuracy FROM store.models
    UNION ALL
    SELECT NULL, 'returned', json_extract(uptake, '$.risks') FROM store.uptake
),
entries AS (
    SELECT
        *,
        unnest(json_extract(accuracy, '$.bands[*]')) AS entry,
        generate_subscripts(json_extract(accuracy, '$.bands[*]'), 1) AS band
    FROM accuracies
)
SELECT
    model_version,
    patients,
    band,
    json_extract(entry, '$.records')::BIGINT AS records,
    json_extract(entry, '$.forecast')::DOUBLE AS mean_risk,
    json_extract(entry, '$.observed')::DOUBLE AS observed_share,
    json_extract(accuracy, '$.auc')::DOUBLE AS auc
FROM entries;

CREATE OR REPLACE VIEW other_outcomes AS
WITH entries AS (
    SELECT model_version, unnest(json_extract(evaluation, '$.others[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.outcome') AS outcome,
    json_extract_string(entry, '$.role') AS role,
    json_extract(entry, '$.is_rate')::BOOLEAN AS is_rate,
    json_extract(entry, '$.lower_is_better')::BOOLEAN AS lower_is_better,
    json_extract(entry, '$.records')::BIGINT AS records,
    json_extract(entry, '$.past')::DOUBLE AS past_practice,
    json_extract(entry, '$.learned')::DOUBLE AS learned,
    json_extract(entry, '$.difference.estimate')::DOUBLE AS difference,
    json_extract(entry, '$.difference.low')::DOUBLE AS difference_low,
    json_extract(entry, '$.difference.high')::DOUBLE AS difference_high,
    json_extract_string(entry, '$.verdict') AS verdict,
    json_extract(entry, '$.margin')::DOUBLE AS margin
FROM entries;

CREATE OR REPLACE VIEW other_outcome_pairs AS
WITH outcomes AS (
    SELECT model_version, unnest(json_extract(evaluation, '$.others[*]')) AS entry
    FROM store.models
),
pairs AS (
    SELECT
        model_version,
        json_extract_string(entry, '$.outcome') AS outcome,
        unnest(json_extract(entry, '$.pairs[*]')) AS pair
    FROM outcomes
)
SELECT
    model_version,
    outcome,
    json_extract_string(pair, '$.option') AS option,
    json_extract_string(pair, '$.versus') AS versus,
    json_extract(pair, '$.records')::BIGINT AS records,
    json_extract(pair, '$.difference.estimate')::DOUBLE AS difference,
    json_extract(pair, '$.difference.low')::DOUBLE AS difference_low,
    json_extract(pair, '$.difference.high')::DOUBLE AS difference_high
FROM pairs;

CREATE OR REPLACE VIEW site_results AS
WITH entries AS (
    SELECT model_version, unnest(json_extract(evaluation, '$.sites[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.label') AS site,
    json_extract(entry, '$.records')::BIGINT AS records,
    json_extract(entry, '$.followed')::BIGINT AS outcomes_seen,
    json_extract(entry, '$.share_beyond')::DOUBLE AS share_beyond,
    json_extract(entry, '$.tail_difference.estimate')::DOUBLE AS tail_difference,
    json_extract(entry, '$.tail_difference.low')::DOUBLE AS tail_difference_low,
    json_extract(entry, '$.tail_difference.high')::DOUBLE AS tail_difference_high
FROM entries;

CREATE OR REPLACE VIEW negative_controls AS
WITH entries AS (
    SELECT model_version, unnest(json_extract(evaluation, '$.controls[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.outcome') AS outcome,
    json_extract_string(entry, '$.option') AS option,
    json_extract(entry, '$.records')::BIGINT AS records,
    json_extract(entry, '$.difference.estimate')::DOUBLE AS difference,
    json_extract(entry, '$.difference.low')::DOUBLE AS difference_low,
    json_extract(entry, '$.difference.high')::DOUBLE AS difference_high,
    json_extract(entry, '$.shows_bias')::BOOLEAN AS shows_bias,
    json_extract(entry, '$.gamma')::DOUBLE AS gamma
FROM entries;

CREATE OR REPLACE VIEW rule_effects AS
WITH entries AS (
    SELECT
        model_version,
        json_extract(evaluation, '$.records')::BIGINT AS records,
        unnest(json_extract(evaluation, '$.rules[*]')) AS entry
    FROM store.models
)
SELECT
    model_version,
    json_extract_string(entry, '$.rule') AS rule,
    json_extract_string(entry, '$.option') AS option,
    records,
    json_extract(entry, '$.applies')::BIGINT / records AS share_covered,
    json_extract(entry, '$.changed')::BIGINT / records AS share_changed,
    json_extract(entry, '$.advised')::BIGINT / records AS share_advised,
    json_extract(entry, '$.advised_without')::BIGINT / records AS share_advised_without,
    json_extract(entry, '$.tail_difference.estimate')::DOUBLE AS tail_difference,
    json_extract(entry, '$.tail_difference.low')::DOUBLE AS tail_difference_low,
    json_extract(entry, '$.tail_difference.high')::DOUBLE AS tail_difference_high,
    json_extract(entry, '$.mean_difference.estimate')::DOUBLE AS mean_difference,
    json_extract(entry, '$.mean_difference.low')::DOUBLE AS mean_difference_low,
    json_extract(entry, '$.mean_difference.high')::DOUBLE AS mean_difference_high
FROM entries;

-- Each of the live model's caps, over the last 30 days of scoring by the models that had that very cap.
-- A cap is kept to within 2 points, so is_over asks for more than that, by 2.33 standard errors.
CREATE OR REPLACE VIEW capacity AS
WITH caps AS (
    SELECT
        model_version,
        unnest(json_keys(settings, '$.max_share')) AS option,
        unnest(json_extract(settings, '$.max_share.*'))::DOUBLE AS max_share
    FROM store.models
),
recent AS (
    SELECT option, max_share, decision, cases, scored_at
    FROM caps
    JOIN store.decision_counts USING (model_version)
    SEMI JOIN (SELECT option, max_share FROM caps SEMI JOIN store.live_model USING (model_version)) AS live
        USING (option, max_share)
    WHERE status NOT IN ('invalid_input', 'excluded')
    QUALIFY epoch_us(scored_at) > max(epoch_us(scored_at)) OVER (PARTITION BY option) - 30 * 86400e6
),
totals AS (
    SELECT
        option,
        max_share,
        min(scored_at) AS since,
        sum(cases)::BIGINT AS cases,
        coalesce(sum(cases) FILTER (decision = option), 0)::BIGINT AS cases_advised
    FROM recent
    GROUP BY option, max_share
)
SELECT
    *,
    cases_advised / cases AS share_advised,
    cases_advised / cases > max_share + 0.02 + 2.33 * sqrt((max_share + 0.02) * abs(0.98 - max_share) / cases) AS is_over
FROM totals;

CREATE OR REPLACE VIEW coverage AS
SELECT
    model_version, group_value, cases_returned, outcomes_seen, outcomes_beyond,
    share_beyond, interval_low, interval_high, alarm_level, is_alarm, measured_at
FROM store.coverage
WHERE model_version IS NOT NULL AND history_delivery_id = (SELECT max(history_delivery_id) FROM store.monitorings);

CREATE OR REPLACE VIEW overall_coverage AS
SELECT
    measured_at, run_id, cases_returned, outcomes_seen, outcomes_beyond,
    share_beyond, interval_low, interval_high, alarm_level, is_alarm,
    history_delivery_id = (SELECT max(history_delivery_id) FROM store.monitorings) AS is_latest
FROM store.coverage
WHERE model_version IS NULL;

-- The population stability index, with half a case added to each bin so that an empty one stays finite.
-- By chance alone it is about (bins - 1) * (1 / cases + 1 / records); drift must pass three times that by 0.1.
-- It must also pass Laurent and Massart's bound on a chi-square, which chance does for any feature on under 1% of days.
-- The density of all the features drifts only downwards: the history's own patients are likelier than held-out ones.
-- The sum is ordered, since its last digit would otherwise vary, and the mirror would send the row again.
CREATE OR REPLACE VIEW drift AS
WITH days AS (
    SELECT model_version, make_timestamp(epoch_us(scored_at))::DATE AS scored_on, feature, bin, cases, records
    FROM store.drift_bins
),
bins AS (
    SELECT model_version, scored_on, feature, bin, sum(cases) AS cases, max(records) AS records
    FROM days
    GROUP BY model_version, scored_on, feature, bin
    HAVING sum(cases) + max(records) > 0
),
shares AS (
    SELECT
        *,
        (cases + 0.5) / sum(cases + 0.5) OVER whole AS case_share,
        (records + 0.5) / sum(records + 0.5) OVER whole AS record_share
    FROM bins
    WINDOW whole AS (PARTITION BY model_version, scored_on, feature)
),
indices AS (
    SELECT
        model_version,
        scored_on,
        feature,
        sum(cases)::BIGINT AS cases,
        sum((case_share - record_share) * ln(case_share / record_share) ORDER BY bin) AS stability_index,
        count(*) - 1 AS degrees,
        1 / sum(cases) + 1 / sum(records) AS by_chance,
        ln(100 * count(*) OVER (PARTITION BY model_version, scored_on)) AS surprisal,
        feature = '(all features)' AND sum((case_share - record_share) * bin) > 0 AS is_likelier
    FROM shares
    GROUP BY model_version, scored_on, feature
),
statuses AS (
    SELECT
        model_version,
        make_timestamp(epoch_us(scored_at))::DATE AS scored_on,
        coalesce(sum(cases) FILTER (status = 'out_of_support'), 0) / sum(cases) AS out_of_support_share
    FROM store.decision_counts
    WHERE status <> 'invalid_input'
    GROUP BY 1, 2
)
SELECT
    model_version, scored_on, feature, cases, stability_index,
    stability_index > 0.1 + 3 * degrees * by_chance
        AND stability_index > (degrees + 2 * sqrt(degrees * surprisal) + 2 * surprisal) * by_chance
        AND NOT is_likelier AS is_drifting,
    out_of_support_share
FROM indices
JOIN statuses USING (model_version, scored_on);

CREATE OR REPLACE VIEW decisions AS
SELECT
    case_id, decision, outcome_limit, limit_side, status, alpha, model_version, made.run_id, scored_at, evidence, risk,
    verdict, withheld_because
FROM store.answers AS made
JOIN main.models USING (model_version);

CREATE OR REPLACE VIEW verdicts AS
SELECT model_version, verdict, reason, action
FROM store.verdicts;

CREATE OR REPLACE VIEW suspensions AS
SELECT
    model_version, event, cause, actor, reason, occurred_at,
    event_id IN (SELECT event_id FROM store.standing_suspensions) AS is_standing
FROM store.suspensions;

CREATE OR REPLACE VIEW stages AS
SELECT stage, CASE WHEN stage = 'pilot' THEN share END AS share, drawn_by, actor, occurred_at
FROM store.stages;

CREATE OR REPLACE VIEW lots AS
SELECT case_id, CASE WHEN is_shown THEN 'shown' ELSE 'control' END AS arm, share, to_timestamp(drawn_at / 1e6) AS drawn_at
FROM store.lots;

-- A person who dismisses a finding of harm starts the pilot afresh, and it then has no look until it takes one.
CREATE OR REPLACE VIEW store.latest_look AS
SELECT max(look_id) AS look_id
FROM store.looks
WHERE since >= (
    SELECT coalesce(max(epoch_us(occurred_at)), 0) FROM store.suspensions WHERE cause = 'pilot' AND actor NOT LIKE 'pipeline,%'
);

CREATE OR REPLACE VIEW impact AS
SELECT
    measured_at,
    look_id IS NOT DISTINCT FROM (SELECT look_id FROM store.latest_look) AS is_latest,
    json_extract(look, '$.shown')::BIGINT AS shown,
    json_extract(look, '$.control')::BIGINT AS control,
    json_extract(look, '$.effects[0].difference')::DOUBLE AS difference,
    json_extract(look, '$.effects[0].low')::DOUBLE AS difference_low,
    json_extract(look, '$.effects[0].high')::DOUBLE AS difference_high,
    json_extract_string(look, '$.finding') AS finding
FROM store.looks;

CREATE OR REPLACE VIEW impact_outcomes AS
WITH entries AS (
    SELECT measured_at, unnest(json_extract(look, '$.effects[*]')) AS entry
    FROM store.looks
    WHERE look_id = (SELECT look_id FROM store.latest_look)
)
SELECT
    measured_at,
    json_extract_string(entry, '$.role') AS role,
    json_extract_string(entry, '$.outcome') AS outcome,
    json_extract(entry, '$.shown')::DOUBLE AS shown_mean,
    json_extract(entry, '$.control')::DOUBLE AS control_mean,
    json_extract(entry, '$.difference')::DOUBLE AS difference,
    json_extract(entry, '$.low')::DOUBLE AS difference_low,
    json_extract(entry, '$.high')::DOUBLE AS difference_high,
    json_extract_string(entry, '$.finding') AS finding
FROM entries;

CREATE OR REPLACE VIEW adherence AS
WITH entries AS (
    SELECT unnest(json_extract(uptake, '$.adherence[*]')) AS entry
    FROM store.uptake
)
SELECT
    json_extract(entry, '$.was_shown')::BOOLEAN AS was_shown,
    json_extract_string(entry, '$.option') AS option,
    json_extract_string(entry, '$.feature') AS feature,
    json_extract_string(entry, '$.label') AS feature_value,
    json_extract(entry, '$.cases')::BIGINT AS cases,
    json_extract(entry, '$.followed')::BIGINT AS followed,
    json_extract(entry, '$.is_rare')::BOOLEAN AS is_rare
FROM entries;

CREATE OR REPLACE VIEW decision_history AS
SELECT
    case_id, decision, outcome_limit, limit_side, status, alpha, model_version, made.run_id, scored_at, evidence, risk
FROM store.graded_decisions AS made
JOIN main.models USING (model_version);

CREATE OR REPLACE VIEW option_limits AS
SELECT
    case_id,
    option,
    made.option_limits[option_number] AS outcome_limit,
    made.propensities[option_number] AS propensity,
    option IS NOT DISTINCT FROM decision AS is_recommended,
    ((close_options >> (option_number - 1)) & 1) = 1 AS is_close,
    made.option_risks[option_number] AS risk,
    made.forbidden_by[option_number] AS forbidden_by
FROM store.current_decisions AS made
JOIN main.model_options USING (model_version);

CREATE OR REPLACE VIEW deliveries AS
SELECT
    source, role, run_id, rows_read, rows_accepted, rows_waiting, rows_duplicate, rows_quarantined,
    split_part(content_hash, '/', 1) AS content_hash,
    coalesce(is_retracted, false) AS is_retracted, coalesce(rows_excluded, 0) AS rows_excluded
FROM store.deliveries
JOIN store.layouts USING (layout_id);

CREATE OR REPLACE VIEW amendments AS
SELECT action, role, source, rows_removed, rows_restored, actor, reason, occurred_at
FROM store.amendments
WHERE action <> 'rereading';

CREATE OR REPLACE VIEW quarantine AS
WITH sources AS (
    SELECT
        delivery_id, source, role, run_id,
        NOT coalesce(is_retracted OR is_gone, false)
            AND delivery_id = max(delivery_id) OVER (PARTITION BY role, source, coalesce(is_retracted, false)) AS is_latest
    FROM store.deliveries
    JOIN store.layouts USING (layout_id)
)
SELECT source, row_number, column_name, reason, run_id, role, id, is_latest
FROM store.quarantine
JOIN sources USING (delivery_id);

CREATE OR REPLACE VIEW runs AS
SELECT
    run_id,
    status,
    started_at,
    finished_at,
    flow,
    coalesce(sum(rows_read), 0)::BIGINT AS rows_read,
    coalesce(sum(rows_accepted), 0)::BIGINT AS rows_accepted,
    coalesce(sum(rows_waiting), 0)::BIGINT AS rows_waiting,
    coalesce(sum(rows_duplicate), 0)::BIGINT AS rows_duplicate,
    coalesce(sum(rows_quarantined), 0)::BIGINT AS rows_quarantined,
    cases_scored,
    error,
    coalesce(sum(rows_excluded), 0)::BIGINT AS rows_excluded
FROM store.runs
LEFT JOIN store.deliveries USING (run_id)
WHERE status <> 'training'
GROUP BY ALL;

CREATE OR REPLACE VIEW run_notes AS
WITH entries AS (
    SELECT run_id, flow, started_at, unnest(json_extract(notes, '$[*]')) AS entry
    FROM store.runs
)
SELECT
    run_id,
    flow,
    started_at,
    json_extract_string(entry, '$.text') AS note,
    json_extract(entry, '$.is_serious')::BOOLEAN AS is_serious
FROM entries;

CREATE OR REPLACE VIEW expectation_results AS
SELECT
    run_id, role, source, expectation, column_name, suite, reason, rows_checked, rows_failed, success, judged_by, is_refused
FROM store.expectation_results;

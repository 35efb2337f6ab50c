-- The held answers in the shape of store.decisions. They are held as plain numbers, since text and lists are slow to
-- write twice. $statuses and $options name the codes, and -1 stands for none.
SELECT
    case_id,
    delivery_id,
    if(is_included, list_extract($statuses, held.status + 1), 'excluded') AS status,
    list_extract($options, choice + 1) AS decision,
    list_extract($options, held.priced_out + 1) AS priced_out,
    if(is_included, held.reason, $excluded) AS reason,
    [{limits}] AS option_limits,
    option_limits[choice + 1] AS outcome_limit,
    nullif(held.close_options, -1) AS close_options,
    [{propensities}] AS propensities,
    if(coalesce({risks}) IS NULL, NULL, [{risks}]) AS option_risks,
    option_risks[choice + 1] AS risk,
    {competing} AS competing_risks
    {forbidden}
FROM held

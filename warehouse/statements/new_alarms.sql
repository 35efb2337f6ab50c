-- The alarms of the latest measurement that nobody has acted on, with their onset, which older formats did not keep.
SELECT model_version, coalesce(onset_delivery_id, history_delivery_id)
FROM store.coverage
ANTI JOIN (FROM store.standing_suspensions WHERE cause = 'alarm') USING (model_version)
WHERE is_alarm
    AND history_delivery_id = (SELECT max(history_delivery_id) FROM store.monitorings)
    AND history_delivery_id > (SELECT coalesce(max(delivery_id), 0) FROM store.suspensions WHERE cause = 'alarm')

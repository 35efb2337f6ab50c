-- Records count if they came before the model was trained, and were retracted after it. Each count alone says too much.
SELECT least(
    (
        SELECT coalesce(sum(rows_accepted), 0)
        FROM store.deliveries
        JOIN store.layouts USING (layout_id)
        WHERE role = 'history' AND is_retracted
            AND delivery_id BETWEEN coalesce(model.since_delivery_id, 0) AND model.history_delivery_id
    ),
    (
        SELECT coalesce(sum(records_lost), 0)
        FROM store.amendments
        WHERE action = 'retraction' AND delivery_id > model.history_delivery_id
    )
) / json_extract(checks, '$.records')::BIGINT
FROM store.models AS model
WHERE model_version = ?

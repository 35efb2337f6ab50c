-- The entries of the warehouse's journal in order: the field of Journal that each belongs to, and its value as JSON.
WITH entries (field, position, value) AS (
    SELECT 'origin', 0, to_json(coalesce(arg_min(run_id, started_at), ''))
    FROM store.runs
    UNION ALL
    SELECT 'last_model', 0, to_json(coalesce(max(model_id), 0))
    FROM store.models
    UNION ALL
    SELECT 'lot_key', 0, to_json(key)
    FROM store.lot_key
    UNION ALL
    SELECT 'erased', 0, to_json([subject, salt, digest])
    FROM store.erased
    UNION ALL
    SELECT 'erasures', delivery_id, to_json(struct_pack("at" := epoch_us(occurred_at), role, actor, reason, rows_removed))
    FROM store.amendments
    WHERE action = 'erasure'
    UNION ALL
    SELECT 'suspensions', event_id, to_json(struct_pack(
        "at" := epoch_us(occurred_at), act_id, event, cause, model_version, actor, reason, action, onset_delivery_id
    ))
    FROM store.suspensions
    UNION ALL
    SELECT 'stages', stage_id, to_json(struct_pack("at" := epoch_us(occurred_at), stage, share, drawn_by, actor))
    FROM store.stages
    UNION ALL
    SELECT 'looks', since, to_json({'at': min(epoch_us(measured_at)), 'since': since, 'look': arg_min(look::VARCHAR, measured_at)})
    FROM store.looks
    WHERE json_extract_string(look, '$.finding') = 'harm'
    GROUP BY since
    UNION ALL
    SELECT 'corrections', 0, to_json({'at': epoch_us(occurred_at), 'what': 'the retraction of ''' || source || ''''})
    FROM store.amendments
    WHERE action = 'retraction'
    UNION ALL
    SELECT 'corrections', 0, to_json({'at': epoch_us(occurred_at), 'what': 'the rollback to ' || model_version})
    FROM store.model_events
    WHERE event = 'rollback'
)
SELECT field, value::VARCHAR AS text
FROM entries
ORDER BY field, position, text

-- A unit's first 48 bits are a uniform draw. The parameter is the time.
INSERT INTO store.lots BY NAME
SELECT case_id, unit, share, ('0x' || unit[:12])::BIGINT / pow(2, 48) < share AS is_shown, scoring_id, ? AS drawn_at
FROM to_draw
JOIN shares USING (unit);

-- Why a case got no recommendation, where its status alone does not tell. A column's name in it stands between the
-- characters 2 and 3, so that the view of explanations can put the study's label there. It holds no patient's value.
ALTER TABLE store.decisions ADD COLUMN reason VARCHAR;

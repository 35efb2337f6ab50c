"""Ingests and validates a study's sources into a warehouse in memory, without Prefect."""

from robustpol._pipeline.deliveries import acceptance, ingestion
from robustpol._pipeline.run import Run
from robustpol._study.layout import Layout
from robustpol._study.loading import load_study
from tests.sites import Site

HEADER = ["id", "age", "weight", "sex", "treatment", "days"]
CLEAN = (
    "id,age,weight,sex,treatment,days\n007,61,80.5,Kvinna é,Yes,1234.5\n008,47,,None,No,-2.25\n009,70,2.6,None,Yes,3\n"
)
RECORDS = [
    ("007", 61, 80.5, "Kvinna é", "Yes", 1234.5),
    ("008", 47, None, "None", "No", -2.25),
    ("009", 70, 2.6, "None", "Yes", 3),
]


class Desk(Site):
    def __init__(self, folder, warehouse):
        super().__init__(folder)
        self.warehouse = warehouse
        self.configure()

    def configure(self, **changes):
        super().configure(**changes | {"history": {"source": "history"} | changes.get("history", {})})

    def take_in(self, role="history"):
        run = Run(load_study(self.study), self.warehouse, "test")
        counts = acceptance.validate(run, ingestion.ingest(run, Layout.of(run.study, role)))
        self.notes, self.warnings = " ".join(run.summary.notes), " ".join(sorted(run.serious_notes))
        return counts

    def read(self, content, name="01.csv", **changes):
        if changes:
            self.configure(**changes)
        self.deliver(f"history/{name}", content)
        self.take_in()
        return self.records()

    def records(self):
        return self.rows("SELECT record_id, age, weight, sex, decision, outcome FROM records ORDER BY 1")

    def refusals(self):
        return self.rows("SELECT row_number, column_name, reason FROM quarantine ORDER BY 1")

    def rows(self, query, values=None):
        return self.warehouse.connection.execute(query, values).fetchall()

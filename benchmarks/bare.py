"""What `/assign` is compared with: a FastAPI route that durably commits one row."""

import os

from fastapi import FastAPI
from pydantic import BaseModel
from sqlalchemy import text

from allocara.store.database import Database

app = FastAPI()
database = Database(os.environ["ALLOCARA_DATABASE_URL"])
INSERT = text("INSERT INTO bare VALUES (:name)")

with database.write() as setup:
    setup.exec_driver_sql("CREATE TABLE bare (name text)")


class Row(BaseModel):
    participant_id: str


@app.post("/bare")
def commit_one_row(row: Row) -> Row:
    with database.write() as connection:
        connection.execute(INSERT, {"name": row.participant_id})
    return row

"""What `/assign` is compared with: a route that commits one row through a default engine."""

import os

from fastapi import FastAPI
from pydantic import BaseModel
from sqlalchemy import create_engine, text

from allocara.store.urls import parse_url

app = FastAPI()
engine = create_engine(parse_url(os.environ["ALLOCARA_DATABASE_URL"]))
INSERT = text("INSERT INTO bare VALUES (:name)")

with engine.begin() as setup:
    setup.exec_driver_sql("CREATE TABLE bare (name text)")


class Row(BaseModel):
    participant_id: str


@app.post("/bare")
def commit_one_row(row: Row) -> Row:
    with engine.begin() as connection:
        connection.execute(INSERT, {"name": row.participant_id})
    return row

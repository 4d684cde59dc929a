"""The shape of a run of gates."""

from datetime import datetime

from pydantic import BaseModel, Field


class Gates(BaseModel):
    count: int
    start: datetime = Field(description="The start of the first of their periods.")
    end: datetime = Field(description="The end of the last.")

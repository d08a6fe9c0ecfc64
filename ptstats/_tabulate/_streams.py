"""Tabulating a lazy frame, a batch at a time. Only cells are kept.

With an id, the engine sorts the records by person, on disk if it must. A batch then
holds each of its people whole, so the same code finds first entries and overlaps.
"""

import pickle
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.frames._columns import Frame, durations, has_arrow
from ptstats._data.frames._lazy import LazySource
from ptstats._data.values._labels import plain
from ptstats._errors import InputError
from ptstats._limits import CELLS
from ptstats._notes import Note
from ptstats._progress import Advance
from ptstats._tabulate._dates import ORDER_WIDTH, order_of
from ptstats._tabulate._partial import Partial, add_up, tabulate_batch
from ptstats._tabulate._plan import Plan

BATCH_ROWS = 2**18
_ROW = "row_number"
# Spark numbers a row as its partition, shifted by this, plus its place there.
_PARTITION_SHIFT = 33


@dataclass(frozen=True)
class _Job:
    """All that tabulating a stream needs. It pickles, for Spark's executors.

    ``aliases`` has the name of each of the user's columns in the batches, and ``timed`` those
    that hold durations. ``partition_starts`` has the first row of each of Spark's partitions.
    """

    plan: Plan
    aliases: dict[str, str]
    timed: set[str]
    batch_rows: int
    levels: dict[str, list[Any]]  # of each enum, whose order a batch may have lost
    partition_starts: dict[int, int] | None = None

    def _in_pandas(self, batch: Any, done: int) -> pd.DataFrame:
        """Convert a batch, with each row's place in the whole data as its index."""
        source = Frame.of(batch)
        rows = pd.DataFrame(
            {name: source.column(alias) for name, alias in self.aliases.items()}
        )
        for name in self.timed:
            rows[name] = durations(rows[name])
        for name, levels in self.levels.items():
            rows[name] = rows[name].cat.set_categories(levels)
        if _ROW not in source.names:
            return rows.set_axis(pd.RangeIndex(done, done + len(rows)))
        places = source.column(_ROW).to_numpy(np.int64)
        if self.partition_starts is not None:
            partition, places = np.divmod(places, 2**_PARTITION_SHIFT)
            places += (
                pd.Series(partition).map(self.partition_starts).fillna(0).to_numpy(np.int64)
            )
        return rows.set_axis(places)

    def _by_person(self, batches: Iterable[Any]) -> Iterator[pd.DataFrame]:
        """Join small batches, and hold back a person whose records may go on."""
        waiting, done = list[pd.DataFrame](), 0
        for batch in batches:
            if len(batch):
                waiting.append(self._in_pandas(batch, done))
                done += len(batch)
            if sum(map(len, waiting)) < self.batch_rows:
                continue
            rows, held = pd.concat(waiting), 0
            if self.plan.id is not None and pd.notna(last := rows[self.plan.id].iloc[-1]):
                held = int(rows[self.plan.id].isin([last]).sum())
            if held < len(rows):
                yield rows.iloc[: len(rows) - held]
            waiting = [rows.iloc[-held:]] if held else []
        if waiting:
            yield pd.concat(waiting)

    def run(self, batches: Iterable[Any], advance: Advance) -> Partial | None:
        """Tabulate each batch and add them up. Gives None if there are no rows."""
        combined = None
        for rows in self._by_person(batches):
            part = tabulate_batch(self.plan, Frame.of(rows), advance, rows.index.to_numpy())
            combined = part if combined is None else add_up(self.plan, [combined, part])
        return combined

    def on_executor(self, batches: Iterable[Any]) -> Iterator[Any]:
        """Give a partition's partial, or its refusal, as one row for the driver."""
        import pyarrow as pa

        try:
            answer: Partial | InputError | None = self.run(batches, lambda done: None)
        except InputError as error:
            answer = error
        yield pa.record_batch([pa.array([pickle.dumps(answer)], pa.binary())], ["answer"])


def _duckdb_batches(relation: Any, person: str | None) -> Generator[Any, None, None]:
    """Stream a relation. To sort it by ``person``, number its rows first."""
    if not has_arrow():
        raise ImportError("Streaming from DuckDB needs PyArrow. Run 'pip install pyarrow'.")
    if person is not None:
        relation = relation.project(f"*, row_number() over () - 1 as {_ROW}").order(person)
    stream = getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader
    with stream(BATCH_ROWS) as reader:
        yield from reader


def _polars_batches(frame: Any, person: str | None) -> Generator[Any, None, None]:
    """Stream a LazyFrame. To sort it by ``person``, number its rows first."""
    if not hasattr(frame, "collect_batches"):
        raise InputError(
            "This version of Polars is too old to stream records. Run 'pip install --upgrade "
            "polars', or pass the frame's collect()."
        )
    if person is not None:
        frame = frame.with_row_index(_ROW).sort(person)
    yield from frame.collect_batches(chunk_size=BATCH_ROWS)


def _on_spark(frame: Any, person: str | None, job: _Job, advance: Advance) -> Partial | None:
    """Tabulate each partition on its executor, and add up their cells on the driver."""
    frame = frame.selectExpr("*", f"monotonically_increasing_id() as {_ROW}")
    # A pass that reads no column numbers the rows, so that a message can name them.
    partitions = frame.selectExpr(f"shiftright({_ROW}, {_PARTITION_SHIFT}) as part")
    sizes = dict(sorted(map(tuple, partitions.groupBy("part").count().collect())))
    starts = np.cumsum([0, *sizes.values()]).tolist()
    job = replace(job, partition_starts=dict(zip(sizes, starts[:-1], strict=True)))
    if person is not None:
        frame = frame.repartition(person).sortWithinPartitions(person)
    with warnings.catch_warnings():
        # That is about Spark's own conversions to pandas, and we take its Arrow batches.
        warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
        answers = frame.mapInArrow(job.on_executor, "answer binary")
    combined = None
    for (pickled,) in answers.collect():
        answer = pickle.loads(pickled)
        if isinstance(answer, InputError):
            raise answer
        if answer is not None:
            advance(int(answer.held["rows"].sum()))
            combined = answer if combined is None else add_up(job.plan, [combined, answer])
    return combined


def tabulate_lazily(
    plan: Plan, data: Any, advance: Advance
) -> tuple[Plan, Partial | None, list[Note]]:
    """Tabulate a lazy frame.

    Returns the plan, completed with the order of its text dates and with its enums; the sum of
    the batches, or None if there are no rows; and notes on how the columns were read.
    """
    if any(wanted.values is not None for wanted in plan.events.values()):
        raise InputError(
            "With a lazy frame, event= must name columns. Make each a column first."
        )
    source = LazySource(data)
    plan.check_rate_columns(source.names)
    events = [wanted.name for wanted in plan.events.values()]
    others = filter(None, [plan.id, plan.entry_age])
    lazy = source.select([*plan.time_columns, *others, *events, *plan.keys])
    # Whether days or months come first is for the whole column to prove.
    orders = {
        name: order_of(map(plain, lazy.distinct(name, CELLS.most, ORDER_WIDTH).dropna()))
        for name in plan.time_columns
        if lazy.is_text(name)
    }
    plan = replace(plan, orders=orders, enums=tuple(filter(lazy.is_enum, plan.by)))
    levels = {name: list(lazy.dtype(name).categories) for name in plan.enums}
    job = _Job(plan, lazy.aliases, lazy.timed, BATCH_ROWS, levels)
    native, person = lazy.frame.to_native(), None if plan.id is None else lazy.aliases[plan.id]
    if source.library == "pyspark":
        return plan, _on_spark(native, person, job, advance), source.notes
    streams = {"duckdb": _duckdb_batches, "polars": _polars_batches}
    if source.library not in streams:
        raise InputError(
            "Only Polars, DuckDB and Spark can stream records. Collect this frame first."
        )
    # An error's traceback would keep an open stream alive, and its connection locked.
    with closing(streams[source.library](native, person)) as batches:
        return plan, job.run(batches, advance), source.notes

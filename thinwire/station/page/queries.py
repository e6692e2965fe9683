"""What the page asks of the database beyond the store's own methods."""

from thinwire.station.records import Entry
from thinwire.station.store import Store
from thinwire.station.wording import search_query


def latest_unhandled(
    store: Store, limit: int, *, search: str, sender: str | None, before: int | None
) -> list[Entry]:
    """As `Store.latest`, for the entries that nobody has marked as handled."""
    # Each plus makes SQLite walk an index in time order, and read no entry that it will not give.
    conditions = {
        "+id IN (SELECT rowid FROM entry_search(?))": search_query(search) or None,
        "sender = ?": sender,
        "(time, id) < (SELECT time, id FROM entries WHERE id = ?)": before,
    }
    given = {clause: value for clause, value in conditions.items() if value is not None}
    where = " AND ".join(["+id IN (SELECT id FROM entries WHERE NOT handled)", *given])
    query = f"SELECT id FROM entries WHERE {where} ORDER BY time DESC, id DESC LIMIT ?"
    with store.database.reading() as connection:
        rows = connection.execute(query, (*given.values(), limit)).fetchall()
        return [store.entry(entry_id) for (entry_id,) in rows]


def unhandled_by_sender(store: Store) -> dict[str, int]:
    """How many entries of each sender are not marked as handled."""
    with store.database.reading() as connection:
        query = "SELECT sender, count(*) FROM entries WHERE NOT handled GROUP BY sender"
        return dict(connection.execute(query).fetchall())


def first_alerts(store: Store, limit: int) -> tuple[list[Entry], int]:
    """The oldest alerts that nobody has answered, and how many there are in all."""
    with store.database.reading() as connection:
        rows = connection.execute("SELECT id FROM entries WHERE alerting ORDER BY time").fetchall()
        return [store.entry(entry_id) for (entry_id,) in rows[:limit]], len(rows)


def newest_ids(store: Store, limit: int) -> list[int]:
    """The entries that arrived last, newest first. They may have been spoken long ago."""
    with store.database.reading() as connection:
        rows = connection.execute("SELECT id FROM entries ORDER BY id DESC LIMIT ?", (limit,))
        return [entry_id for (entry_id,) in rows]

"""Many rows at once: choosing, counting, paging and inserting them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import ARRAY, BigInteger, ColumnElement, Connection, Select, String, Table, sql
from sqlalchemy.exc import DBAPIError

from monitor.store.encoding import to_json


def among(
    connection: Connection, column: ColumnElement[Any], values: Collection[int] | Collection[str]
) -> ColumnElement[bool]:
    """`column IN values` with one parameter, however many values there are."""
    if connection.dialect.name == "sqlite":
        listed = sql.func.json_each(to_json(list(values))).table_valued("value")
        return column.in_(sql.select(listed.c.value))
    item: Any = String if isinstance(column.type, String) else BigInteger
    return column == sql.any_(sql.literal(list(values), ARRAY(item)))


def count(connection: Connection, query: Select[Any]) -> int:
    rows = query.order_by(None).subquery()
    return connection.scalar(sql.select(sql.func.count()).select_from(rows)) or 0


def paged(
    connection: Connection, query: Select[Any], limit: int | None, offset: int
) -> tuple[list[dict[str, Any]], int]:
    """Some of a query's rows, and how many it has in all."""
    rows = connection.execute(query.limit(limit).offset(offset)).mappings().all()
    return list(map(dict, rows)), count(connection, query)


def insert_all(connection: Connection, table: Table, rows: Iterable[Mapping[str, Any]]) -> None:
    if listed := list(rows):
        connection.execute(table.insert(), listed)


def insert_rows(
    connection: Connection, table: Table, columns: Sequence[str], rows: Sequence[tuple[Any, ...]]
) -> None:
    """Insert many rows fast. Values reach the driver unconverted: use text and numbers only."""
    if not rows:
        return
    quote = connection.dialect.identifier_preparer.quote
    target = f"{quote(table.name)} ({', '.join(map(quote, columns))})"
    if connection.dialect.name == "sqlite":
        places = ", ".join("?" * len(columns))
        connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({places})", list(rows))
        return
    import psycopg

    if not connection.in_transaction():
        connection.begin()
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
    except psycopg.Error as error:
        raise DBAPIError.instance(None, None, error, psycopg.Error) from None

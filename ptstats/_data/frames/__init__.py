"""Reading columns from pandas, Polars, Arrow, DuckDB or Spark in one way."""

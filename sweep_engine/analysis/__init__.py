"""From a store to datasets, tables and figures."""

"""SQL, and nothing else. Functions take a connection; `Database` owns the transaction."""

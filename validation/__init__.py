"""Statistical studies that are too long for the tests. They may use the package's internals."""

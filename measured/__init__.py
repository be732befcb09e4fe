"""The other source of datasets: drive tests."""

"""The gRPC service behind ``boxjax serve``. None of its Python names is public."""

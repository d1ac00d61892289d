"""The wire contract, generated from proto/boxjax/v1 by proto/generate."""

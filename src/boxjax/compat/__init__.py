"""Other libraries' interfaces, on boxjax."""

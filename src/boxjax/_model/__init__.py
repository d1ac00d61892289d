"""What a model is: specifications, orders, terms, fitted models, requests and storage. No JAX."""

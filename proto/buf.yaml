version: v2
lint:
  use: [STANDARD]
  # Each unary RPC shares its messages with its streaming form.
  except: [RPC_REQUEST_RESPONSE_UNIQUE, RPC_REQUEST_STANDARD_NAME, RPC_RESPONSE_STANDARD_NAME]
breaking:
  use: [FILE]

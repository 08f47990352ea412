pmle:
  method: pmle

gmc5:
  method: gmc5

gmc4:
  method: gmc4

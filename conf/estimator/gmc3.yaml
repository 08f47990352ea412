gmc3:
  method: gmc3

gmc7:
  method: gmc7

gmc6:
  method: gmc6

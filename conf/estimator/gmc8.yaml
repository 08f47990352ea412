gmc8:
  method: gmc8

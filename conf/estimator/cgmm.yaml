cgmm:
  method: cgmm

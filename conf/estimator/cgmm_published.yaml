cgmm_published:
  method: cgmm_published

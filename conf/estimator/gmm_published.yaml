gmm_published:
  method: gmm_published

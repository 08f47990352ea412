gmm:
  method: gmm

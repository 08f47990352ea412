mle:
  method: mle

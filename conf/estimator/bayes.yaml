bayes:
  method: bayes

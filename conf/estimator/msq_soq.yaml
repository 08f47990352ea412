msq_soq:
  method: msq_soq

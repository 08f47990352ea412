cls_moments_published:
  method: cls_moments_published

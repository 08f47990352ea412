cls_moments:
  method: cls_moments

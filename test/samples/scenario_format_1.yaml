# Every key of format 1. Stored scenarios must open for ever, so this file never changes.
format: 1
horizon: 4
objective: {type: total, theta: [1, 1, 0.5, 2]}
model: model_format_1.json
budget:
  - {per_step: 2, format: 1}
  - {sensors: [rover/*], energy: 6, window: 20}
  - {sensors: rover/gps, battery: 400, steps: 400, id: pack 7, topic: rover/battery}
  - {sensors: [mast, "007"], each: true, select: 1}
  - {sensors: ["007"], active: false}
  - {sensors: [rover/odom], min_on: 2}
  - {sensors: [rover/odom], max_off: 2}
  - {H: [[1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]], b: [1]}

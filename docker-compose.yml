# A sender, a bad link and a receiver, on networks where the link is the only way through.
# testbed/run builds the image, runs these and judges the outcome. See docs/testbed.md.

x-host: &host
  image: netfec-testbed
  environment: &scenario
    SCHEME: ${SCHEME:-mds}
    LOSS: ${LOSS:-10%}
    RATE: ${RATE:-50M}
    BER: ${BER:-}
    SIZE: ${SIZE:-20MB}
    TIMEOUT: ${TIMEOUT:-10s}
  cap_drop: [ALL]

x-listening: &listening # on UDP port 7000, which is 1B58
  test: [CMD, grep, -q, ":1B58 ", /proc/net/udp]
  interval: 1s
  retries: 30

x-receiver: &receiver
  <<: *host
  command: python /opt/testbed/host.py recv
  healthcheck: *listening

x-link: &link
  <<: *host
  entrypoint: [python, /opt/testbed/host.py, link]
  environment:
    <<: *scenario
    DELAY: ${DELAY:-25ms}
    QUEUE: ${QUEUE:-}
    TURNAROUND: ${TURNAROUND:-}
    RECORDING: ${RECORDING:-}
    BACK_RECORDING: ${BACK_RECORDING:-}
    RECORDED_DELAY: ${RECORDED_DELAY:-}
    BACK_RECORDED_DELAY: ${BACK_RECORDED_DELAY:-}
  volumes: ["${RECORDINGS:-./testbed}:/recordings:ro"]
  healthcheck: *listening

x-ready: &ready
  condition: service_healthy

services:
  sender:
    <<: *host
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
    command: python /opt/testbed/host.py send link:7000
    networks: [near]
    depends_on: {link: *ready}
  link:
    <<: *link
    command: ["0.0.0.0:7000", "receiver:7000", "--loss=${LOSS:-10%}"]
    networks: [near, far]
    depends_on: {receiver: *ready}
  receiver:
    <<: *receiver
    networks: [far]

  # One multicast, which three links with different loss pass on to a receiver each.
  broadcaster:
    <<: *host
    profiles: [broadcast]
    command: python /opt/testbed/host.py broadcast 239.0.0.1:7000
    environment:
      <<: *scenario
      LOSS: ${LOSS:-20%}
    networks: [air]
    depends_on: {link-a: *ready, link-b: *ready, link-c: *ready}
  link-a:
    <<: *link
    profiles: [broadcast]
    command: ["239.0.0.1:7000", "receiver-a:7000", "--loss=${LOSS_A:-1%}", "--seed=1"]
    networks: [air, far]
    depends_on: {receiver-a: *ready}
  link-b:
    <<: *link
    profiles: [broadcast]
    command: ["239.0.0.1:7000", "receiver-b:7000", "--loss=${LOSS_B:-10%}", "--seed=2"]
    networks: [air, far]
    depends_on: {receiver-b: *ready}
  link-c:
    <<: *link
    profiles: [broadcast]
    command: ["239.0.0.1:7000", "receiver-c:7000", "--loss=${LOSS:-20%}", "--seed=3"]
    networks: [air, far]
    depends_on: {receiver-c: *ready}
  receiver-a: &listener
    <<: *receiver
    profiles: [broadcast]
    networks: [far]
  receiver-b: *listener
  receiver-c: *listener

networks:
  near:
    internal: true
  far:
    internal: true
  air: # not internal, since Docker drops multicast on those, but with no way out either
    driver_opts:
      com.docker.network.bridge.enable_ip_masquerade: "false"

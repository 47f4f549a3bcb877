kernels += {
  'io/zmq/sample_messages': once,
  'io/zmq/tagged_stream': once,
}

// The title, severity and advice of each status in status.py. `showStatus` fills in the words in
// capitals.

export const STATUSES = {
  "receiving": ["Receiving", "good", "Frames arrive, and pass their CRC."],
  "file": ["Receiving a file", "good", "A file is arriving. It is delivered once it is whole."],
  "listening": ["Listening", "calm", "No frames are on the air just now."],
  "ended": ["Finished", "calm", "The run has come to its end. This page carries on with the next."],
  "ended with losses": ["Finished, with losses", "fair",
    "The run has come to its end, but samples, messages or many frames were lost on the way."],
  "ended empty": ["Finished, empty", "fair", "The run has come to its end, and delivered nothing."],
  "failed": ["Receiver failed", "bad", "The run ended with an error: ERRORS"],
  "losing samples": ["Losing samples", "bad",
    "SHARE of the samples are lost, with every frame in them. Lower the sample rate or the list " +
    "size, or give the receiver a core of its own."],
  "losing messages": ["Losing messages", "bad",
    "Messages do not come whole. Improve the signal, or give the sender a slower --mode or more " +
    "--repair."],
  "dropping messages": ["Output drops messages", "bad",
    "Messages come whole, but the output cannot hand them on. Check the program that reads them."],
  "not sending": ["Packets not sent", "bad",
    "Packets were dropped, or did not leave the radio whole. Check the radio, or send less."],
  "foreign": ["Only other senders", "fair",
    "Check --link-id at both ends. Frames have come, but none from WANTED."],
  "no messages": ["No messages", "fair", "Frames arrive, but no message has come whole yet."],
  "searching": ["Searching for cells", "fair",
    "No cell has been found yet. Check the antenna, the frequency and the gain."],
  "cells gone": ["Cells are gone", "bad", "None of the cells that were found is heard any more."],
  "some failing": ["Some frames fail", "fair",
    "Over a tenth of the frames fail their CRC. The signal is weak or disturbed."],
  "silent": ["No answer", "fair",
    "The receiver has not reported for some seconds. It is very busy, or was killed."],
  "shed": ["Shedding frames", "bad",
    "Frames come faster than this computer can decode them, so some are dropped. Lower the symbol " +
    "rate, or give the receiver a core of its own."],
  "late": ["Frames are late", "bad",
    "Frames miss their budget, as the receiver is overloaded or kept off its core. Raise " +
    "--budget, lower the symbol rate, or give it a core of its own."],
  "reduced": ["Lists are cut", "fair",
    "The budget leaves no time for the whole list, so more frames fail than need to. Raise " +
    "--budget, lower the symbol rate, or choose a cheaper decoder."],
  "failing": ["Most frames fail", "bad",
    "Most frames fail their CRC. The signal is too weak, or is noise, or the two ends' codes differ."],
  "unchecked": ["Unchecked", "fair",
    "The code has no CRC, so it is unknown whether these frames are right."],
  "no frames": ["No frames", "fair",
    "Samples arrive, but no frames are found. Check the antenna, the frequency and the symbol rate."],
  "no samples": ["No samples", "fair", "The receiver is running, but no samples reach it."],
  "waiting": ["Waiting", "fair",
    "No receiver publishes on ADDRESS yet. Start one, or give the monitor its --publish address."],
  "lost": ["Receiver lost", "bad",
    "The receiver on ADDRESS went quiet without ending its run. " +
    "This page carries on when it is back."],
  "offline": ["Monitor stopped", "bad",
    "The monitor does not answer. This page carries on when it is back."],
};

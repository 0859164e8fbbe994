def inject_comms_on_handle_coll_only(handle, communicator, *_):
    handle.communicator = communicator


inject_comms_on_handle = inject_comms_on_handle_coll_only

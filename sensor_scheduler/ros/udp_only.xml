<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile under which a process listens on UDP alone, and so opens no shared-memory port.

     A process that is killed while it sets up such a port leaves it half made in /dev/shm, and the next one to open
     it waits for ever. Some of the ports serve every domain. FASTDDS_BUILTIN_TRANSPORTS would be simpler, but ROS
     overrides it when discovery is LOCALHOST. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="udp_only" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>

/**
 * AOSP's keys for verified boot and APEX modules, whose private halves are in its sources. The start
 * of a number tells them apart; whoever makes a key that starts alike earns only a warning.
 */

/** AOSP's name for a key, by the first 12 bytes of its modulus. A module has two keys. */
export const NAMED_KEYS: Record<string, string> = {
  "c65551dd3224a2e00ebc7efd": "testkey_rsa2048",
  "d804afe3d3846c7e0d893dc2": "testkey_rsa4096",
  "d03dd3f9d212b260879bbf7b": "testkey_rsa8192",
  "ddf0e0c14e092954478407e8": "gsi/testkey_rsa2048",
  "e84d229ac6889426167d59be": "testkey_atx_pik",
  "c3294c231610ac32c13cd5c5": "testkey_atx_prk",
  "b2da61f08c2df29421457733": "testkey_atx_psk",
  "bf5949df23c74793ad26e996": "com.android.apex.brand.new",
  "fc8663b84e9786fd522ffc00": "com.android.apex.brand.new.another",
  "b159976a50837f7a755d1542": "com.android.apex.cts.shim",
  "cf6ca4317e461f1d73fb5069": "com.android.apex.test.foo",
  "b81f91ce83bc2bdea0df1610": "com.android.apex.test.foo",
  "ad1ae390e8ce103938fd911d": "com.android.art",
  "a68ab2f9bc57060ea83d26a2": "com.android.hardware",
  "e5e31765f79a754262a99d1b": "com.android.hardware",
  "b01614e4b84747a7fc7b2c0b": "com.android.nfcservices",
  "e85fcbc0435297b27e9e104e": "com.android.nfcservices",
  "e5b232346d27a6542b1e5268": "com.android.uprobestats",
  "e6640cee975d50d665f39b18": "com.android.uprobestats",
  "a19dedfd5f2a7a64cb5f37a0": "com.google.cf.apex",
};

// The two lists below are the first 8 bytes of SHA-256 digests that Google drew up for
// CVE-2023-45779, as published with it in github.com/metaredteam/rtx-cve-2023-45779. They have no names.

/** Of `apex_pubkey` files. */
export const PAYLOAD_KEY_DIGESTS: string = `
  0153febd117af974 0ca4f98aa0a6208c 0e9c2e0669f438ba 12338c2704a6446a 126e47d3b9b5b284
  16c35d272171bd97 19d2131d80d42380 1ab7920a9fcfc861 1b4586f44859ffa5 1c0bde7adf762a5d
  1c0c0ec2eec69865 1e1d747d12aa3660 2477d810139da8ea 24a4f8094fe545bc 263e18c30ba1a23e
  297ae30870ff2417 2a3c0e395f71b57d 2b0fe1b21ab3d7ab 2dca3779f00912c1 2f6beb4c5e5ef947
  301e5f8597b4fd84 309b3887f718ec16 4133bb4a75938618 443cf70199208341 44482ef4656dc369
  44f2f5cb04704cd9 4642015fc7f0acc7 4b269f13f3df1f9c 4dec2d2875cd03e4 4f68f3fc971db426
  51d8519ce1f16560 5d5592b811771c1c 5d918ddb9b092baf 5fcdc0e0a02d9554 62e35676fb9bfa30
  638b41d50112decb 670033b1be109b5e 67f9f7f9068c0c67 698d509bff98e4ba 69de3700e5773cda
  69e221fe6bb7a1a0 6ae7e975e8e49e42 6c7c19098d6ece02 70f67c12861a3366 72ff21a683f4f7f1
  7982958c1f363fe8 7988175789751f24 86d8c937dcd5527d 86e158d38e962c3d 8700ba0d4b3934e8
  8995ab29dbf062f8 8a8006b6c8b4e2e0 8be0b98cb064cf24 8c592c2e622e1b61 8dc1b7157b0b16dd
  90b54ee285c08f6f 9265226cb215fc59 96f3b49a0de033eb 98b69237bc09b83c 9a319964ef0c54e7
  9b48f87b2a9ed0ca 9cd49ba03f167823 9dc2fd70ead4839b 9e3966cd12dc1a09 a0ea8a46e559b4a0
  a32544679c7ac51c a3c756bd3242c0e9 a5ff2d0535d34505 b2bc5a28f9baea1a b38344a7b5c3ec6f
  b6d076c9f49fba96 b958aed0980ce9df c096b1d9b67cabd2 c0ae19814077680b c1d39a57d695295c
  c2985d7daa3bc3fe c47545552d410f15 ca339b6e842c6368 cc615fc0099795ee ce3c8793cdb25aa9
  d0e883b5573795c2 d143f42063024b2e d44daeb7cd9ca147 d57cc34ddd6aeeb2 d8f07318ab25273a
  d9c2d2641a76bd5c da52c8eefc0d3e95 db929734a7059bf5 df5a1cd3ac11aa15 e145be646357c7ef
  e32a2dde34282639 ee6f81ec6e739448 ee956bc3c97cdc93 eebda86ff12fd2bc eedba7c4b350df19
  f1d1003fe5b0c62f f5dad6b020e07dbf f6133f44ddce5f61 feb3b88c65d42658
`;

/** Of the containers' certificates. */
export const CERTIFICATE_DIGESTS: string = `
  02703ac2cfc97fd4 094be73aac61c748 0dda096be3af77ee 0e9edf783138ae32 0ff5335046751ef6
  11c86d5f6e532c35 1a5b61bbf8eb8514 1ac32a1c4ee66747 1ce37a0a9d002494 23afc3fc6944c73f
  268a7f11be85df12 2b36c61a18ce8bc1 32533566b75d3a3c 39ebbb8341a47536 4198acdc4462988a
  4223b29f1525279f 44c9d590f9f94c7a 453936d457354fa0 46c96885e5451a8c 488965b62ccabe77
  4a49ead5fe7cfbd0 4b92b29460005e6d 4ec94e0b7c47e492 54aca0b6509cc4b1 55fa22ab72646dfe
  585abba09b530a96 5b6c2381a7c0a3ea 5db604b6e53cc97f 5e3d1cf772cf11a8 5f75a8d41161e611
  626de2ad45f4cdb8 66b9d4d48167ab3f 678f973e101a4d52 6889062fe47361f9 6d34fc8da57d5db2
  702f661ad27bcb72 7904db8af853e2c7 7cf07947c2f5fbf0 7e27415b96f2ea2d 80d78247e2c63613
  825b0ec0bc072fa7 83d12d888d6b4615 8535e3451a4fbbd0 87b09f068ff75858 8c3eda2e8eb456b9
  8d57bce44edcdfc4 904077105277494d 99c0f7ce9c67bc37 9d1aa5d1f0f5044c 9d76e57e9256cced
  9dcf995c7ca1781c 9fa6de7440704320 a1ceeef0869dbff0 a2f5474ec497e349 a38b0e74dd528c31
  a3a8ce72a876a84c a9f62487eb3ee53f abe90fbd47d3dc8f ae0a71129a4e7ac2 b12d03bda8bcca69
  b1480685e73fd827 b33b742b5c9d24e2 b3eb8624669fde49 b7647f6f22061a34 b956bbd3e6b5775e
  bc7700ebe57df5dd c06c0f02838633c9 c1136a0320aa8663 c2d2da4615a7211c c919a3b1ed32e359
  cad936594c744714 cc4527c2c9641d4d cf56ad24a273ee26 d653f505ddd3e7b8 d871ef3347b6475c
  dd15767b8bfe8c41 df5cd5d9a5b87efb e21d920892b5cfb3 f3e77dcb3ad79571 f5bb1dcea8638185
  f7102b52987891ad fa75a0beab8f4659 fae41bf9e8757823 fb6f4cc467c55cc6
`;
